"""What a user asks of a study: fit, predict, sample, simulate, design, sweep, campaign and analyze."""
