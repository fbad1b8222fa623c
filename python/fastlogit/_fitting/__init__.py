"""The public fitting functions, and the searches round the core's fit."""
