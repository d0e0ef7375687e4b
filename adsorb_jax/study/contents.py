"""What the verbs work on: a study's models, fitted once however many verbs ask."""

import dataclasses
from collections.abc import Hashable, Iterable
from pathlib import Path

from adsorb_jax.errors import InputError, Notice
from adsorb_jax.estimation import influence
from adsorb_jax.estimation.comparison import Standing, compare
from adsorb_jax.estimation.descent import prepare
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.fitting import Search, estimate
from adsorb_jax.estimation.nesting import start_from_nested
from adsorb_jax.estimation.swarm_search import SwarmSettings
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics.swarm import Rules
from adsorb_jax.study.doubts import doubts
from adsorb_jax.study.plans.tables import Listed
from adsorb_jax.study.posing import Entry, pose
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.schema import StudyFile
from adsorb_jax.study.sheet import Sheet

_SPREADS = {"sandwich": influence.sandwich_spread, "hessian": influence.hessian_spread}


class Fits:
    """Every model's estimate, and its standing among those fitted to the same measurements."""

    def __init__(self, contents: "Contents", progress: Progress) -> None:
        section, search = contents.spec.fit, contents.search
        # Every model's input is checked before any is fitted.
        self.posed = {label: pose(entry) for label, entry in contents.entries.items()}
        parts = [part for each in self.posed.values() for part in each.problem.parts]
        if section.covariance == "hessian" and any(part.has_errors_in_variables or part.noise_index for part in parts):
            raise InputError(
                f'{contents.name}, fit.covariance: "hessian" needs a plain sum of squares, without adjusted inputs or '
                'an estimated variance formula. Use "gauss_newton" or "sandwich".'
            )
        for done, each in enumerate(self.posed.values()):
            progress("Preparing", done, len(self.posed))
            prepare(each.problem)
        progress("Preparing", len(self.posed), len(self.posed))

        self.estimates: dict[str, Estimate] = {}
        rivals: dict[Hashable, list[str]] = {}
        for label, each in self.posed.items():
            progress("Fitting", len(self.estimates), len(self.posed))
            self.estimates[label] = estimate(each.problem, search)
            entry = contents.entries[label]
            measured = zip(entry.bindings.values(), each.problem.parts, strict=True)
            key = (entry.group, *((binding.study, part.data.responses) for binding, part in measured))
            rivals.setdefault(key, []).append(label)
        self.rivals = list(rivals.values())

        self.nested: set[tuple[str, str]] = set()
        self.standings: dict[str, Standing] = {}
        for labels in self.rivals:
            fits, nested = start_from_nested({label: self.estimates[label] for label in labels}, search)
            for label, fit in fits.items():
                if section.covariance in _SPREADS and not fit.failed and fit.uncertainty.has_error.any():
                    fits[label] = dataclasses.replace(fit, spread=_SPREADS[section.covariance](fit))
            self.estimates |= fits
            self.nested |= nested
            self.standings |= compare(fits, section.adequacy_level)
        progress("Fitting", len(self.posed), len(self.posed))


class Contents:
    def __init__(self, name: str, spec: StudyFile, entries: dict[str, Entry], folder: Path, candidates: Listed) -> None:
        self.name, self.spec, self.entries = name, spec, entries
        self.folder, self.candidates = folder, candidates
        self.digest: str | None = None  # the study file's SHA-256
        self.assumptions: list[str] = []  # in recognising a bare table
        self.cautions: list[Notice] = []
        self._fits: Fits | None = None

    @property
    def bindings(self) -> dict[str, Binding]:
        """By label; a part of a joint model is LABEL.PART."""
        return {
            f"{label}.{part}" if part else label: binding
            for label, entry in self.entries.items()
            for part, binding in entry.bindings.items()
        }

    @property
    def sheet(self) -> Sheet | None:
        """The data of the first model."""
        return next(iter(self.bindings.values())).sheet

    @property
    def files(self) -> list[Path]:
        """Those that the study reads."""
        spec, design = self.spec, self.spec.design
        sections = [spec.data, *spec.datasets.values()]
        named = [
            *(each.file for each in sections),
            spec.noise.covariance,
            design.candidates,
            design.existing,
            spec.campaign.start,
        ]
        return [Path(self.name), *(self.folder / each for each in named if isinstance(each, str))]

    @property
    def search(self) -> Search:
        swarm = self.spec.fit.swarm
        rules = Rules(swarm.iterations, swarm.inertia, swarm.own_pull, swarm.swarm_pull)
        return Search(self.spec.fit.search, SwarmSettings(swarm.particles, swarm.runs, rules), self.spec.seed)

    def fits(self, progress: Progress) -> Fits:
        if self._fits is None:
            self._fits = Fits(self, progress)
        return self._fits

    def notices(self, labels: Iterable[str]) -> list[Notice]:
        """Warnings about the input of these models, each once."""
        found = list(self.cautions)
        for label in labels:
            for binding in self.entries[label].bindings.values():
                found += [*(binding.sheet.notices if binding.sheet else ()), *doubts(binding)]
            found += self._fits.posed[label].notices if self._fits else []
        return list(dict.fromkeys(found))
