"""Rates: temperature laws, reactors, response surfaces, uptake laws and polymerization."""
