"""Measurements: reading them, grouping them into runs and replicates, and their noise."""
