"""Design criteria: small pytrees that score predictions, whatever model made them. Higher is better."""
