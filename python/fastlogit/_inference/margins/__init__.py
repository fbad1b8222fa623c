"""Averages of predictions: margins and marginal effects."""
