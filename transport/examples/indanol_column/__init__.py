"""Pulses of R-indanol on a chiral column (simulated data), and the injection that tells two isotherms apart."""
