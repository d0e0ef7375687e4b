"""The analysis `shortcuts`: each shortcut on the measurements, and on the full model's own curve."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, unit_ratio
from transport.batch_diffusion import BatchDiffusion, diffusion_subjects
from transport.bath import dose_of, measured_uptake
from transport.laboratory import separation_factor
from transport.shortcuts import ESTIMATORS, UptakeCurve, pore_diffusivity

Row = dict[str, float | str | None]


@jax.jit
def _with_slope(isotherm: aj.AbstractIsotherm, c: Any, parameters: Mapping[str, Any]) -> Any:
    return jax.jvp(lambda c: isotherm.loading(c, parameters), (c,), (1.0,))


class _Run:
    """One run of one model, with the straight line that the shortcuts take for its isotherm."""

    def __init__(self, subject: StudyModel, number: int, values: dict[str, Any], k_linear: float | None) -> None:
        from scipy.optimize import brentq  # a third of a second to import

        assert isinstance(subject.model, BatchDiffusion)
        self.subject, self.model, self.values = subject, subject.model, values
        self.key: Row = {"model": subject.label, "run": number}
        self.c0, self.dose, self.density = values["c0"], dose_of(values), self.model.particle_density(values)
        loading = partial(
            _with_slope, self.model.isotherm, parameters={n: values[n] for n in self.model.isotherm.parameters}
        )
        log_c = brentq(
            lambda x: self.c0 * math.expm1(x) + self.dose * float(loading(self.c0 * math.exp(x))[0]),
            -690,
            0,
            xtol=1e-13,
        )
        self.c_e = self.c0 * math.exp(log_c)
        self.q_e, self.slope = map(float, loading(self.c_e))
        self.k_linear = k_linear or self.q_e / self.c_e
        self.capacity = values["particle_porosity"] + self.density * self.k_linear

    def curve(self, columns: Mapping[str, Any], q_e: float | None = None) -> UptakeCurve:
        conditions = self.c0, self.dose, self.values["radius"], self.density
        curve = UptakeCurve.of(columns["time"], measured_uptake(columns), *conditions, shape=self.model.shape)
        return dataclasses.replace(curve, q_e=q_e or self.q_e, slope=self.slope, k_linear=self.k_linear)

    @property
    def truth(self) -> dict[str, float]:
        """The model's own coefficients. One whose resistance is absent, or too small to see, is infinite."""
        given = {name: math.inf if name in self.subject.unlimited else each for name, each in self.values.items()}
        flux = given["particle_porosity"] * given.get("d_pore", 0.0)
        flux += self.density * self.k_linear * given.get("d_surface", 0.0)
        return {"k_film": given.get("k_film", math.inf), "d_apparent": flux / self.capacity or math.inf}

    def groups(self) -> Row:
        truth, is_langmuir = self.truth, type(self.model.isotherm).__name__ == "Langmuir"
        biot = truth["k_film"] * self.values["radius"] / (truth["d_apparent"] * self.capacity)
        return self.key | {
            "c0": float(self.subject.reported("c0", self.c0)[0]),
            "q_e": self.q_e,
            "k_linear": self.k_linear,
            "biot": biot if 0 < biot < math.inf else None,
            "alpha": self.density / (self.dose * self.capacity) if self.dose else None,
            "depletion": 100 * (1 - self.c_e / self.c0),
            "separation_factor": float(separation_factor(self.values["k"], self.c0)) if is_langmuir else None,
        }

    def estimates(self, curve: UptakeCurve, names: list[str]) -> Iterator[Row]:
        q_unit = self.model.isotherm_units[1]
        units = {"k_film": "cm/min", "d_apparent": "cm^2/min", "q_e": q_unit, "k1": "1/min"}
        units |= {"k2": f"{unit_ratio('', q_unit)}/min", "alpha": f"{q_unit}/min", "beta": unit_ratio("", q_unit)}
        for name in names:
            row = self.key | {"estimator": name}
            try:
                values, points = ESTIMATORS[name](curve)
            except aj.InputError as reason:
                yield row | {"quantity": None, "value": None, "unit": None, "points": None, "refused": str(reason)}
                continue
            for quantity, value in values.items():
                yield row | {
                    "quantity": quantity,
                    "value": value,
                    "unit": units[quantity],
                    "points": points,
                    "refused": None,
                }

    def measured(self, columns: Mapping[str, Any], names: list[str], q_e: float | None) -> Iterator[Row]:
        for row in self.estimates(self.curve(columns, q_e), names):
            row["d_pore"] = None
            if row["quantity"] == "d_apparent" and isinstance(value := row["value"], float):
                row["d_pore"] = pore_diffusivity(value, self.values["particle_porosity"], self.density, self.k_linear)
            yield _reason_last(row)

    def audited(self, names: list[str]) -> Iterator[Row]:
        for row in self.estimates(self.curve(self.values), names):
            true, value = self.truth.get(str(row["quantity"]), math.inf), row["value"]
            row["true"] = row["bias"] = None
            if true < math.inf and isinstance(value, float):
                row |= {"true": true, "bias": 100 * (value / true - 1)}
            yield _reason_last(row)


def _reason_last(row: Row) -> Row:
    return {name: row[name] for name in sorted(row, key=lambda name: name == "refused")}


def _settings(case: AnalysisContext) -> tuple[list[str], float | None, list[float]]:
    settings, where = case.settings(estimators=list(ESTIMATORS), k_linear=None, q_e=[]), "analysis.shortcuts"
    names, k_linear, q_e = settings["estimators"], settings["k_linear"], settings["q_e"]
    for name in (name for name in names or [""] if not isinstance(name, str) or name not in ESTIMATORS):
        raise aj.InputError(f"{where}.estimators: '{name}' is not a shortcut. Choose from: {', '.join(ESTIMATORS)}.")
    for key, values in (("k_linear", [] if k_linear is None else [k_linear]), ("q_e", q_e)):
        for value in (each for each in values if type(each) not in (int, float) or not 0 < each < math.inf):
            raise aj.InputError(f"{where}.{key}: {value!r} must be a number above zero.")
    return names, k_linear, q_e


def audit_shortcuts(case: AnalysisContext) -> AnalysisOutput:
    """The shortcut estimators of k_film and of the diffusivity, and their bias on the full model's own curve."""
    names, k_linear, given_q_e = _settings(case)
    groups: list[Row] = []
    measured: list[Row] = []
    audited: list[Row] = []
    notices, subjects = [], diffusion_subjects(case)
    for subject in subjects:
        observed = subject.runs(parameters=False)
        if given_q_e and len(given_q_e) != len(observed):
            raise aj.InputError(
                f"analysis.shortcuts.q_e lists {len(given_q_e)} values. Give one for each run: {len(observed)}."
            )
        for number, (columns, values) in enumerate(zip(observed, subject.predictions(), strict=True), start=1):
            if not np.isfinite(values["q"]).all() or values["c0"] == 0:
                notices.append(
                    Notice("run_skipped", f"{subject.label}, run {number} is a blank, or could not be solved.")
                )
                continue
            run = _Run(subject, number, values, k_linear)
            groups.append(run.groups())
            own = list(run.audited(names))
            audited += own
            if subject.has_measurements:
                measured += run.measured(columns, names, given_q_e[number - 1] if given_q_e else None)
            if run.truth["k_film"] == math.inf and any(row["quantity"] == "k_film" for row in own):
                message = (
                    f"{subject.label} has no film that the data can see, yet the shortcuts find a k_film in its curve. "
                    "Such a value reflects the first sample times, and is not a film coefficient."
                )
                notices.append(Notice("spurious_film", message))
    if not groups:
        raise aj.ComputationError(f"There is no curve to apply the shortcuts to. {notices[0].message}")
    if all(row["refused"] for row in measured or audited):
        first = (measured or audited)[0]
        raise aj.InputError(
            f"No shortcut applies. On run {first['run']}, {first['estimator']} is refused: {first['refused']}."
        )

    model = subjects[0].model
    assert isinstance(model, BatchDiffusion)
    c_unit, q_unit = model.isotherm_units
    units = {"c0": subjects[0].reported("c0", 0.0)[1], "q_e": q_unit, "k_linear": unit_ratio(q_unit, c_unit)}
    tables = {
        "runs": ResultTable(
            "The runs; the shortcuts assume an infinite alpha, and no depletion", groups, units | {"depletion": "%"}
        ),
        "estimates": ResultTable(
            "Shortcuts on the measurements; d_pore is for k_linear", measured, {"d_pore": "cm^2/min"}
        ),
        "audit": ResultTable("Shortcuts on the full model's own curve, at the same times", audited, {"bias": "%"}),
    }
    return AnalysisOutput({name: table for name, table in tables.items() if table.rows}, notices)
