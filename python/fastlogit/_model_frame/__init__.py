"""Model frames, which hold a chunk's evaluated variables, and passes over them. It imports no data-frame library."""
