"""From chunks to model frames, and from a formula's terms to the core's columns."""
