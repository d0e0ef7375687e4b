"""When a campaign drops a model, and when it ends. Real and rehearsed ones go by the same rules."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Bool

from adsorb_jax.core.criteria.inputs import RunPrediction
from adsorb_jax.estimation.model_selection import ByModel


@dataclass(frozen=True)
class Stopping:
    eliminate: Literal["adequacy", "probability"]
    level: float
    decisive: float | None  # the probability at which one model wins outright
    for_good: bool
    on_repeat: bool
    on_collapse: bool
    target_error: float | None

    def survivors(self, support: ByModel, probability: ByModel) -> Bool[np.ndarray, "*campaigns models"]:
        """NaN, for a model that cannot be judged, keeps it in."""
        kept = ~((support if self.eliminate == "adequacy" else probability) < self.level)
        winner = kept & (probability >= (self.decisive or np.inf))
        return np.where(winner.any(axis=-1, keepdims=True), winner, kept)


def same_curve(smaller: RunPrediction, larger: RunPrediction) -> Bool[np.ndarray, "*batch"]:
    """Whether a run's predictions differ by less than one standard deviation of the noise, all told."""
    return np.sum(((np.asarray(larger.prediction) - smaller.prediction) / smaller.sd) ** 2, axis=-1) < 1
