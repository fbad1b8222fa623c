"""Transforms, what they learn from the data, and the columns that a formula's terms stand for."""
