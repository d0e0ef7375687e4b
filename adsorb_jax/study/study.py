"""What the verbs work on: a study's models, fitted once however many verbs ask."""

from collections.abc import Iterable
from pathlib import Path

from adsorb_jax.errors import ComputationError, Notice
from adsorb_jax.estimation.multistart import SearchSettings
from adsorb_jax.estimation.swarm_search import SwarmSettings
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics.swarm import SwarmCoefficients
from adsorb_jax.study.candidates import Listed
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.fits import Fits, failure
from adsorb_jax.study.groups import large_enough
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.schema.sections import StudyFile
from adsorb_jax.study.sheet import Sheet
from adsorb_jax.study.unit_checks import check_data


class StudyContents:
    def __init__(
        self, name: str, spec: StudyFile, entries: dict[str, ModelEntry], folder: Path, candidates: Listed
    ) -> None:
        self.name, self.spec = name, spec
        self.entries, self.cautions = large_enough(entries)
        self.folder, self.candidates = folder, candidates
        self.digest: str | None = None  # the study file's SHA-256
        self.assumptions: list[str] = []  # in recognising a bare table
        self.design: object = None  # the design problem, once it has been set up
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
            *(each.calibration.standards for each in sections if each.calibration),
            spec.noise.covariance,
            design.candidates,
            design.existing,
            spec.campaign.start,
        ]
        return [Path(self.name), *(self.folder / each for each in named if isinstance(each, str))]

    @property
    def search(self) -> SearchSettings:
        swarm = self.spec.fit.swarm
        rules = SwarmCoefficients(swarm.iterations, swarm.inertia, swarm.own_pull, swarm.swarm_pull)
        return SearchSettings(self.spec.fit.search, SwarmSettings(swarm.particles, swarm.runs, rules), self.spec.seed)

    def fits(self, progress: Progress) -> Fits:
        if self._fits is None:
            self._fits = Fits(self, progress)
        return self._fits

    def notices(self, labels: Iterable[str]) -> list[Notice]:
        """Warnings about the input of these models, each once."""
        found = list(self.cautions)
        for label in labels:
            for binding in self.entries[label].bindings.values():
                found += [
                    *(binding.sheet.notices if binding.sheet else ()),
                    *(() if self.assumptions else check_data(binding)),
                ]
            found += self._fits.problems[label].notices if self._fits else []
        return list(dict.fromkeys(found))


def usable_fits(contents: StudyContents, progress: Progress) -> Fits:
    fits = contents.fits(progress)
    if all(each.failed for each in fits.estimates.values()):
        label, first = next(iter(fits.estimates.items()))
        raise ComputationError(f"No model could be fitted. For {label}: {failure(first).message}")
    return fits
