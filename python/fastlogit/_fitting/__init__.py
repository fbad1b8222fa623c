"""The functions that fit: logit, fit and fit_chunks, with batches and paths."""
