"""CSV and JSON Lines, and the typing of cells that are text."""
