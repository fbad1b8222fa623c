"""What groups the rows without having coefficients: absorbed factors, strata and clusters."""
