"""Mapping a pure function over many inputs: compilation, chunks, progress and the sweep store."""
