"""Many models in one call: fit_each and logit_each."""
