"""Pore or surface diffusion of a dye in alumina (simulated data), and the sample that tells them apart."""
