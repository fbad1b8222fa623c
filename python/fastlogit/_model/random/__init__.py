"""Random intercepts: their marginal likelihood, its maximum, and the effects that it gives."""
