"""The three choices that make a kind of model: its likelihood, its penalty and its nuisance effects."""
