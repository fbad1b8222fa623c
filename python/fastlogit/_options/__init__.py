"""The model and its options, as frozen descriptions that are checked once."""
