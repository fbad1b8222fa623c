"""Datasets that live on Spark or Dask."""
