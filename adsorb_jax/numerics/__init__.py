"""Roots, least squares, gradient ascent and small dense algebra. No chemistry."""

import jax

# Whitened Jacobians reach condition numbers that single precision cannot hold.
jax.config.update("jax_enable_x64", True)
