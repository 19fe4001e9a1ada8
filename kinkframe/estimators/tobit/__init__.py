"""The mid-censored Tobit."""
