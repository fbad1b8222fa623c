"""The formula and expression languages."""
