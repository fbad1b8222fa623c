"""Reads frames, files and queries as chunks of columns."""
