"""The lasso and the elastic net over a sequence of penalties: `fit_path` and `logit_path`."""
