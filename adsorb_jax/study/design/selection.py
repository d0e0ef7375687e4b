"""Which models are still in the field, and how probable each is."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from adsorb_jax.data.replicates import replicate_groups
from adsorb_jax.errors import ComputationError, InputError
from adsorb_jax.planning.campaigns.stopping import Stopping
from adsorb_jax.planning.model_probabilities import log_densities
from adsorb_jax.study.design.models import RivalModel, entry_key
from adsorb_jax.study.fits import Fits, failure
from adsorb_jax.study.study import StudyContents


def stopping_of(contents: StudyContents) -> Stopping:
    rules = contents.spec.campaign
    return Stopping(
        rules.eliminate,
        rules.level or contents.spec.fit.adequacy_level,
        rules.decisive,
        rules.for_good,
        rules.stop_on_repeat,
        rules.stop_on_collapse,
        rules.target_error,
    )


def entrants(contents: StudyContents) -> list[str]:
    """Those listed, or else those that were fitted to the group that the design is for."""
    design = contents.spec.design
    own = [each.key for each in contents.entries.values() if each.group == design.group]
    return list(dict.fromkeys(design.models or own or contents.spec.models))


def fitted_entrants(contents: StudyContents, fits: Fits) -> list[str]:
    estimates = {label: fits.estimates[entry_key(contents, label)] for label in entrants(contents)}
    for label in (label for label in contents.spec.design.models or () if estimates[label].failed):
        raise ComputationError(
            f"design.models lists {label}, which could not be fitted. {failure(estimates[label]).message}"
        )
    return [label for label, each in estimates.items() if not each.failed]


def in_play(contents: StudyContents, fits: Fits | None) -> list[str]:
    """The models listed, or else those that the campaign's rules keep."""
    if fits is None:
        return entrants(contents)
    labels = fitted_entrants(contents, fits)
    if contents.spec.design.models:
        return labels
    standings = [fits.standings[entry_key(contents, label)] for label in labels]
    probability = np.array([each.rank.probability for each in standings], dtype=float)
    support, own = np.array([(each.support, each.own_support) for each in standings]).T
    kept = stopping_of(contents).survivors(np.minimum(support, own), probability)
    if not kept.any():  # none describes the data, which the advice says; the least bad can still be designed for
        kept = stopping_of(contents).survivors(support, probability)
    if not kept.any():
        raise ComputationError(
            "Every model is rejected, so stop: there is none to design for. Add models or check the noise; "
            "to go on regardless, list the models to use as `models = […]` under [design]."
        )
    return [label for label, stays in zip(labels, kept, strict=True) if stays]


def probabilities(contents: StudyContents, labels: Sequence[str], fits: Fits | None) -> dict[str, float]:
    found = {label: fits.standings[entry_key(contents, label)].rank.probability if fits else None for label in labels}
    known = {label: each for label, each in found.items() if each is not None}
    return known if len(known) == len(labels) else dict.fromkeys(labels, 1 / len(labels))


def updated_probabilities(contents: StudyContents, models: Sequence[RivalModel]) -> dict[str, float]:
    """Equal once there are runs enough to fit every model, and then updated by each later run."""
    parts = [part for each in models if each.fit for part in each.fit.problem.parts]
    alike = all(np.array_equal(each.runs.run_of_row, parts[0].runs.run_of_row) for each in parts)
    if len(parts) != len(models) or not alike or parts[0].noise.cell_correlation is not None:
        raise InputError(
            f'{contents.name}, design.probabilities: "bayes" needs one table of independent runs, the same for every '
            'model. Use "adequacy".'
        )
    data, run_of_row = parts[0].data, parts[0].runs.run_of_row
    needed = max(sum(each.prior_sd is None for each in model.parameters) for model in models)
    conditions = replicate_groups(data, parts[0].model.model.axis)
    runs = run_of_row.max() + 1
    distinct = [len(set(conditions[run_of_row < run])) * len(data.responses) for run in range(runs)]
    later = range(int(np.searchsorted(distinct, max(needed, 1))), runs)
    evidence = np.zeros(len(models))
    for index, model in enumerate(models if later else ()):
        assert model.fit
        evidence[index] = log_densities(model.refitter(), later).sum()
        # Densities are of the responses in their working units.
        evidence[index] -= data.count[run_of_row >= later.start].astype(bool).sum(axis=0) @ np.log(
            model.predictor.reported[0]
        )
        if not np.isfinite(evidence[index]):
            raise ComputationError(f'{model.label} could not be fitted to the first runs alone. Use "adequacy".')
    return dict(zip((each.label for each in models), special.softmax(evidence).tolist(), strict=True))
