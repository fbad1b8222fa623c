"""A model: what was asked for, the rows that it is fitted to, and what the fit keeps."""
