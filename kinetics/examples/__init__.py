"""Studies of reactions that ship with the package."""
