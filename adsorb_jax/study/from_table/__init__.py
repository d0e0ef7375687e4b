"""The study that a bare table implies."""
