"""Paths of the lasso and the elastic net: fit_path and logit_path."""
