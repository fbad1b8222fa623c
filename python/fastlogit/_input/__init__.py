"""The user's data: frames, files, databases, Spark and Dask, read as chunks of typed columns."""
