"""Pore or surface diffusion of a dye in alumina (simulated data), and the run that tells them apart."""
