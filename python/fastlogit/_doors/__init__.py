"""The two ways in: arrays and formulas."""
