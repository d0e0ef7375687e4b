"""Which of many descents are not worth going on with."""

import numpy as np
from jaxtyping import Bool, Float

_MERGED = 0.03  # of a logarithm, or of any other coordinate's size
_WINDOW = 5  # steps over which a descent's pace is judged
_PATIENCE = 40  # steps at that pace, within which it must be able to catch up
_MOST_COMPARED = 128


class Race:
    """It is told every start's best point after each step, and names those that have merged or lost.

    Starts compete only with those of their own `heat`.
    """

    def __init__(self, logarithmic: Bool[np.ndarray, " parameters"], drops_losers: bool, heats: np.ndarray) -> None:
        self._logarithmic, self._drops_losers, self._heats = logarithmic, drops_losers, heats
        self._costs: list[np.ndarray] = []

    def __call__(self, x: Float[np.ndarray, "starts parameters"], cost: np.ndarray) -> Bool[np.ndarray, " starts"]:
        self._costs.append(cost.copy())
        ranks = np.argsort(np.argsort(cost, kind="stable"))
        leaders = np.flatnonzero(ranks < _MOST_COMPARED)
        sizes = np.where(self._logarithmic, 1.0, np.abs(x[leaders]))
        near = (np.abs(x[:, None] - x[leaders]) <= _MERGED * sizes).all(axis=-1)
        ahead = (ranks[leaders] < ranks[:, None]) & (self._heats[leaders] == self._heats[:, None])
        merged = (near & ahead).any(axis=1)
        if not self._drops_losers or len(self._costs) <= 2 * _WINDOW:
            return merged
        # One that is speeding up may be leaving a plateau.
        before, lately = self._costs[-1 - 2 * _WINDOW] - self._costs[-1 - _WINDOW], self._costs[-1 - _WINDOW] - cost
        gap = cost - np.where(ahead, cost[leaders], cost[:, None]).min(axis=1)
        return merged | ((lately <= before) & (lately * _PATIENCE / _WINDOW < gap))
