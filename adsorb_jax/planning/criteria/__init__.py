"""Criteria: small JAX objects that score forecasts, whatever model made them. Higher is better."""
