"""New rows, scored and written out."""
