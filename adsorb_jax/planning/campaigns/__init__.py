"""Monte Carlo of sequential designs: whole campaigns against a simulated laboratory."""
