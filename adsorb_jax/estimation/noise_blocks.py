"""The covariance of a part's measurements, as equal blocks along the diagonal in the packed order."""

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.data.dataset import Grid
from adsorb_jax.estimation.problem import Part

Blocks = Float[np.ndarray, "blocks size size"]


def regrouped(blocks: Blocks, size: int) -> Blocks:
    """The same matrix in larger blocks."""
    own = blocks.shape[1]
    if size <= own:
        return blocks
    nested = blocks.reshape(-1, size // own, own, 1, own) * np.eye(size // own)[:, None, :, None]
    return nested.reshape(-1, size, size)


def present(part: Part) -> Bool[np.ndarray, "runs measurements"]:
    return part.runs.pack(part.data.count) > 0


def of_means(part: Part, variance: Grid, input_slopes: np.ndarray | None) -> Blocks:
    """With the given variances of single measurements, and any input errors that have these slopes."""
    runs, noise = part.runs, part.noise
    sd = runs.pack(np.sqrt(variance / np.maximum(part.data.count, 1)))
    if noise.cell_correlation is not None:
        cells = runs.unpack(np.arange(sd.size).reshape(sd.shape)).ravel()
        correlation = np.zeros((sd.size, sd.size))
        correlation[np.ix_(cells, cells)] = noise.cell_correlation
    else:
        correlation = np.ones((1, 1)) if noise.correlation is None else noise.correlation
    sd = sd.reshape(-1, len(correlation))
    blocks = sd[:, :, None] * correlation * sd[:, None, :]
    if input_slopes is None:
        return blocks
    spread = input_slopes @ input_slopes.swapaxes(1, 2)
    return regrouped(blocks, spread.shape[1]) + regrouped(spread, blocks.shape[1])


def whitener(part: Part, covariance: Blocks) -> Blocks:
    """W with WᵀW the inverse covariance of the measurements present, and zeros for the others."""
    kept = present(part).reshape(covariance.shape[:2])
    both = kept[:, :, None] & kept[:, None, :]
    filled = np.where(both, covariance, np.eye(covariance.shape[1]))
    with np.errstate(all="ignore"):
        try:
            return both * (filled**-0.5 if filled.shape[1] == 1 else np.linalg.inv(np.linalg.cholesky(filled)))
        except np.linalg.LinAlgError:
            return np.full_like(filled, np.nan)


def apply(blocks: Blocks, packed: np.ndarray) -> np.ndarray:
    """The block-diagonal matrix times packed measurements. Leading axes are kept."""
    split = packed.reshape(*packed.shape[:-2], *blocks.shape[:2])
    return np.einsum("bij,...bj->...bi", blocks, split).reshape(packed.shape)
