"""Isotherms, and the two ways to measure one: the loading itself, or the flask's final concentration."""
