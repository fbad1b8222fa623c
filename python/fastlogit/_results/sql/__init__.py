"""Translates a fitted model into one SQL expression for its probability."""
