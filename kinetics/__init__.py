"""Rates: uptake laws and polymerization."""
