"""Tests, intervals and effects that take more than one coefficient, or the data again."""
