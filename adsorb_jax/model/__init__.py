"""What a model is: quantities, units, roles, formulas and the registry."""
