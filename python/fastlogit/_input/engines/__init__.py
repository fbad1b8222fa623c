"""Spark and Dask, which keep the rows on their own workers."""
