"""The evaluated variables of some rows, as in R's model.frame, and their presentation to the core."""
