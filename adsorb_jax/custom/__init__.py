"""The user's own models: formulas, differential equations and Python functions."""
