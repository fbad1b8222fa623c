"""The options of a fit, and which of them go together."""
