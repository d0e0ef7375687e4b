"""Simulated pulses of R-indanol on a chiral column: the inverse method, and the injection to make next."""
