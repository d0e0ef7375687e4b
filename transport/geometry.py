"""The three shapes of a particle, and a mesh across one."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

import adsorb_jax as aj

Shape = Literal["slab", "cylinder", "sphere"]

_DIMENSIONS = {"slab": 1, "cylinder": 2, "sphere": 3}
SHAPE = aj.Option("of the particles; by default a sphere", lambda: list(_DIMENSIONS), required=False)


def dimensions(shape: str) -> int:
    """In how many directions solute moves. It is also the outer area times the radius, over the volume."""
    if shape not in _DIMENSIONS:
        raise aj.InputError(f"'{shape}' is not a known shape. Choose from: {', '.join(_DIMENSIONS)}.")
    return _DIMENSIONS[shape]


class Mesh(NamedTuple):
    """Cells from the centre outwards, in a particle of unit radius and unit volume. The last node is on the surface."""

    nodes: Float[np.ndarray, " cells"]
    volumes: Float[np.ndarray, " cells"]
    conductances: Float[np.ndarray, " cells-1"]  # of each face: its area over the distance between its nodes

    @classmethod
    def across(cls, shape: str, cells: int, grading: float = 3) -> "Mesh":
        """Cells thin towards the surface, where uptake begins: depth goes as the power `grading` of their number."""
        m = dimensions(shape)
        if cells == 1:
            return cls(np.ones(1), np.ones(1), np.zeros(0))
        points = 1 - np.linspace(1, 0, 2 * cells - 1) ** grading
        nodes, faces = points[::2], points[1::2]
        return cls(nodes, np.diff(np.concatenate([[0], faces, [1]]) ** m), m * faces ** (m - 1) / np.diff(nodes))
