"""Runs the core over pieces of data, wherever they are kept. Imports no data-frame library."""
