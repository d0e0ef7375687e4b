"""Chromatographic columns and fixed beds."""
