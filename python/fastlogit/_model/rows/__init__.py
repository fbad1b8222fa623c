"""Reads the rows of a fit or a refit, and tells the core about them."""
