"""Writes a fitted model as one SQL expression."""
