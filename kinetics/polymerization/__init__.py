"""Branching polymerization, after Brandão (2014). Its models and analyses are found through entry points."""

from kinetics.polymerization.scenarios import ellipsoid_scenarios

__all__ = ["ellipsoid_scenarios"]
