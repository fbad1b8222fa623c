"""Reads the rows of a fit, and sets up the core for them. A first fit and a refit both start here."""
