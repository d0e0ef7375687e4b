"""How well each model's parameters will be known once a design's runs have been made."""

import numpy as np

from adsorb_jax.core.covariance import covariance_from_factor
from adsorb_jax.estimation.problem import transform_of
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.space import Points
from adsorb_jax.results.design import ExpectedCovariance
from adsorb_jax.results.parameters import finite, matrix
from adsorb_jax.study.design.problem import StudyDesign


def expected_covariances(setup: StudyDesign, runs: Points, counts: np.ndarray) -> dict[str, ExpectedCovariance]:
    """Each run is made `counts` times, and with its replicates. A rival that has no values of its own has no entry."""
    found = {}
    for place, model in enumerate(setup.models):
        if not model.parameters or not (model.fit or all(each.value is not None for each in model.parameters)):
            continue
        if setup.plan.draws == 1:
            predicted, status = setup.candidate_set.batches.plain(place, runs, Accuracy.FULL)
        else:
            predicted, status = model.predictor(setup.space.named(runs), Accuracy.FULL)
        if (status != Status.OK).any():
            continue
        rows = predicted.sensitivity[..., : len(model.names)] * np.sqrt(counts * setup.plan.replicates)[:, None, None]
        factor, logarithmic = triangular(model.factor, np.concatenate(rows)), transform_of(model.parameters).logarithmic
        covariance = covariance_from_factor(factor, logarithmic, np.zeros_like(logarithmic))
        stretch = np.asarray(model.predictor.scale) * [each.to_reported.scale for each in model.scales]
        root = np.where(covariance.identifiable, stretch, np.nan)[:, None] * covariance.covariance_factor
        with np.errstate(over="ignore", invalid="ignore"):
            errors, whole = covariance.errors * stretch, root @ root.T + np.diag(0 * covariance.errors)
        found[model.label] = ExpectedCovariance(
            model.names, [each.reported for each in model.scales], list(map(finite, errors)), matrix(whole)
        )
    return found
