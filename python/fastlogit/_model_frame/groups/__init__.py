"""Absorbed factors, strata and clusters: numbering them, and bringing their rows together."""
