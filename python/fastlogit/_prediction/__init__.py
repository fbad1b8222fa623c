"""New rows, presented to a fitted model and scored."""
