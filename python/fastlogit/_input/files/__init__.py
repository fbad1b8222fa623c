"""Files and folders, with a reader for each format."""
