"""Reactions, their rate laws, and the ideal reactors that they run in."""
