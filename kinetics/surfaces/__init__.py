"""Response surfaces, the classical plans made for them, and the best operating point of any model."""
