"""Mass transport: diffusion inside particles, in a finite bath."""
