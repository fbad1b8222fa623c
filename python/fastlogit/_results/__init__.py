"""Fitted models, and everything done with them."""
