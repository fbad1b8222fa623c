"""Decides whether one model is nested in another, so that a likelihood-ratio test is valid."""
