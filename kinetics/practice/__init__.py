"""Habits of estimation, each put beside the one-step fit of all the data (Kober 2023)."""
