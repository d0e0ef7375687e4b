"""Roots, time stepping, least squares, gradient ascent and small dense algebra. No chemistry."""
