"""What follows from a fitted model: predictions, tests, intervals, margins and checks of fit."""
