"""Whether one model lies within another."""
