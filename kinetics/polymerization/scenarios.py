"""Sets of true parameter values along the axes of a confidence ellipsoid."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from adsorb_jax import InputError

_EXPANSIONS = (1.05, 1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85, 1.95)


def ellipsoid_scenarios(
    centre: Mapping[str, float],
    covariance: ArrayLike,
    chi_square: float,
    expansions: Sequence[float] = _EXPANSIONS,
) -> dict[str, dict[str, float]]:
    """The centre, the two ends of each axis, and points beyond each end (Brandão 2014, equations 3.49 to 3.82).

    `covariance` is that of the parameters' base-10 logarithms, and the ellipsoid is where their squared Mahalanobis
    distance is `chi_square`. Axes are numbered from the longest, and end "a" lowers the parameter that moves most.
    So the labels are "est", "1a", then "1a1" for the first of the `expansions` of that end, and so on.
    """
    values, matrix = np.array(list(centre.values()), dtype=float), np.asarray(covariance, dtype=float)
    for name, value in centre.items():
        if not 0 < value < np.inf:
            raise InputError(f"The centre's {name} is {value}, but must be above zero to have a logarithm.")
    if (
        matrix.shape != (len(values),) * 2
        or not np.isfinite(matrix).all()
        or not np.allclose(matrix, matrix.T, atol=1e-12)
    ):
        raise InputError(f"`covariance` must be a finite, symmetric matrix with a row for each of {', '.join(centre)}.")
    if not 0 < chi_square < np.inf or not np.isfinite(expansions).all():
        raise InputError("`chi_square` must be above zero, and it and the `expansions` must be finite.")
    variances, axes = np.linalg.eigh(matrix)
    if variances[0] <= 0:
        raise InputError("`covariance` is not positive definite, so it has no ellipsoid. Fix the parameter at fault.")

    scenarios = {"est": values}
    for number, (variance, axis) in enumerate(zip(variances[::-1], axes.T[::-1], strict=True), start=1):
        decades = np.sqrt(variance * chi_square) * axis * np.sign(axis[np.argmax(np.abs(axis))])
        for end, sign in (("a", -1), ("b", 1)):
            for step, factor in enumerate((1.0, *expansions)):
                scenarios[f"{number}{end}{step or ''}"] = values * 10 ** (sign * factor * decades)
    return {label: dict(zip(centre, each.tolist(), strict=True)) for label, each in scenarios.items()}
