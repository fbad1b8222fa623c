"""The user's data, opened and read in chunks: frames, files, queries, Spark and Dask."""
