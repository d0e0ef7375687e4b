"""Fitting one model, judging how far to trust it, and comparing it with its rivals."""
