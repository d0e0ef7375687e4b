"""A network: the three reversible steps from oil to glycerol, and the first runs that would fix their constants."""
