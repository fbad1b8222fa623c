"""Turns chunks into the pieces that the core reads, and terms into its columns."""
