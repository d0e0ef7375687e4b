"""`analyze distribution`: each run's GPC curve, and the error that the closure makes in its averages."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from adsorb_jax import Accuracy, ComputationError, InputError
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, Values
from kinetics.polymerization.collocation import LOWEST_HEIGHT, MOST_MISMATCH, collocate
from kinetics.polymerization.curves import longest_chain
from kinetics.polymerization.direct import solve_directly
from kinetics.polymerization.model import CURVE_CONTROL, RESOLUTIONS, Polymerization, whole_number
from kinetics.polymerization.moments import Moments

_LATTICES = ((8192, 1.0), (65_536, 2.0))  # cells and reach, tried in turn
_MOST_MESH_ERROR = 0.005  # the area between the curves from a lattice and from one twice as coarse
_NOTABLE_CLOSURE_ERROR = 1.0  # %
_EARLIER_SAMPLES = 8  # the chains may have been longer on the way than at the end

Row = dict[str, float | str | None]


@jax.jit
def _moments(model: Polymerization, values: Values) -> tuple[Moments, Array, Array]:
    moments, reached = model.moments(values)
    return moments, longest_chain(moments), reached


@partial(jax.jit, static_argnames="cells")
def _direct(model: Polymerization, values: Values, lengths: Array, moments: Moments, cells: int, reach: float) -> Any:
    control = CURVE_CONTROL[Accuracy.FULL]
    found = solve_directly(model.batch(values), values["time"], lengths, moments, cells, control, reach)
    return jax.tree.map(lambda each: each[-1], found)


@partial(jax.jit, static_argnames="nodes")
def _collocated(model: Polymerization, values: Values, lengths: Array, nodes: int) -> Any:
    found = collocate(model.batch(values), values["time"][-1:], lengths, nodes, CURVE_CONTROL[Accuracy.FULL])
    return jax.tree.map(lambda each: each[0], found)


class _Run(NamedTuple):
    """One model's account of one run, by its moments."""

    subject: StudyModel
    model: Polymerization
    number: int
    values: dict[str, Any]
    moments: Moments
    longest: float  # NaN if the moments could not be solved

    @classmethod
    def of(
        cls, subject: StudyModel, model: Polymerization, number: int, run: dict[str, Any], time: float | None
    ) -> "_Run":
        end = time or run["time"][-1]
        if end <= 0:
            raise InputError(
                f"Run {number} has no polymer at time 0. Give a later `time` under [analysis.distribution]."
            )
        values = {name: run[name] for name in model.inputs} | {"time": np.linspace(0, end, _EARLIER_SAMPLES + 1)[1:]}
        moments, longest, reached = jax.device_get(_moments(model, values))
        return cls(subject, model, number, values, moments, float(longest) if reached else math.nan)

    @property
    def name(self) -> str:
        return f"{self.subject.label}, run {self.number}"

    @property
    def totals(self) -> np.ndarray:
        return np.array(self.moments.totals)[:, -1]

    @property
    def lightest(self) -> float:
        """A molar mass below the curve, but close enough for the points to trace a narrow one."""
        mn, mw = self.averages(self.totals)
        return max(mn * (1 - 6 * math.sqrt(abs(mw / mn - 1))), mn / 30, self.values["monomer_molar_mass"])

    def averages(self, totals: Any) -> np.ndarray:
        """Mn and Mw, in g/mol."""
        return self.values["monomer_molar_mass"] * np.divide(totals[1:], totals[:-1])


def _converged(run: _Run, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The curve, and its Mn and Mw, from the first lattice that a coarser one bears out."""
    solve = partial(_direct, run.model, run.values, jnp.asarray(masses / run.values["monomer_molar_mass"]), run.moments)
    for cells, reach in _LATTICES:
        (fine, sound), (coarse, _) = jax.device_get([solve(cells, each) for each in (reach, 2 * reach)])
        if sound and np.trapezoid(np.abs(fine.heights - coarse.heights), np.log10(masses)) <= _MOST_MESH_ERROR:
            return fine.heights, run.averages(fine.totals)
    return None


def _by_collocation(run: _Run, masses: np.ndarray, nodes: int) -> np.ndarray | Notice:
    found, check = jax.device_get(_collocated(run.model, run.values, masses / run.values["monomer_molar_mass"], nodes))
    if check.passed:
        return found.heights
    reason = "its equations could not be integrated"
    if check.reached:
        reason = (
            f"its moments miss the moment equations' by {100 * check.mismatch:.2g} % (the limit is "
            f"{100 * MOST_MISMATCH:g} %), and its lowest point is {check.lowest:.2g} (the limit is {LOWEST_HEIGHT})"
        )
    return Notice("collocation_failed", f"{run.name}: collocation on {nodes} nodes failed and is left out: {reason}.")


def _summary(run: _Run, direct: np.ndarray | None) -> Row:
    row: Row = {"model": run.subject.label, "run": run.number}
    closed = run.averages(run.totals) if math.isfinite(run.longest) else None
    for index, name in enumerate(("mn", "mw")):
        for source, averages in (("moments", closed), ("direct", direct)):
            row[f"{name}_{source}"] = (
                None if averages is None else float(run.subject.reported(name, averages[index])[0])
            )
    row["closure_error"] = (
        None if closed is None or direct is None else round(float(100 * (closed[1] / direct[1] - 1)), 2) + 0.0
    )
    return row


def _one_run(rivals: list[_Run], points: int, nodes: int | None) -> tuple[ResultTable | None, list[Row], list[Notice]]:
    solved = [each for each in rivals if math.isfinite(each.longest)]
    lightest = [each.lightest for each in solved]
    heaviest = [each.longest * each.values["monomer_molar_mass"] for each in solved]
    masses = np.geomspace(min(lightest, default=1.0), max(heaviest, default=1.0), points)

    curves, rows, notices = {}, [], []
    for run in rivals:
        found = _converged(run, masses) if math.isfinite(run.longest) else None
        rows.append(_summary(run, found[1] if found else None))
        if found is None:
            message = f"{run.name}: there is no curve, because the solver did not converge. Check the rate constants."
            notices.append(Notice("solver_failed", message))
            continue
        curves[run.subject.label] = found[0]
        if isinstance(error := rows[-1]["closure_error"], float) and abs(error) > _NOTABLE_CLOSURE_ERROR:
            message = f"{run.name}: the closure puts mw off by {error:+.1f} %, and fits and designs share that error."
            notices.append(Notice("closure_error", message))
        if nodes and isinstance(other := _by_collocation(run, masses, nodes), Notice):
            notices.append(other)
        elif nodes and isinstance(other, np.ndarray):
            curves[f"{run.subject.label} (collocation)"] = other
    if not curves:
        return None, rows, notices

    first = rivals[0]
    stated = {
        name: first.subject.reported(name, np.max(first.values[name])) for name in ("catalyst", "monomer", "time")
    }
    conditions = ", ".join(f"{name} {value:g} {unit}" for name, (value, unit) in stated.items())
    columns = {"molar_mass": masses, "log10_molar_mass": np.log10(masses), **curves}
    cells: list[Row] = [dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)]
    title = f"dW/dlog10 M of run {first.number} ({conditions})"
    return ResultTable(title, cells, {"molar_mass": "g/mol"}, ["log10_molar_mass", *curves]), rows, notices


def analyze_distribution(case: AnalysisContext) -> AnalysisOutput:
    """The molar-mass distribution at the end of each run, and the error of the moments' closure."""
    settings = case.settings(time=None, points=200, collocation=False, nodes=RESOLUTIONS["collocation"][0])
    points = whole_number("analysis.distribution.points", settings["points"], 20, 5000)
    nodes = whole_number("analysis.distribution.nodes", settings["nodes"], *RESOLUTIONS["collocation"][1:])
    if settings["time"] is not None and not 0 < settings["time"] < math.inf:
        raise InputError(f"`analysis.distribution.time` is {settings['time']}, but must be above zero, in minutes.")
    runs = [
        _Run.of(subject, subject.model, number, run, settings["time"])
        for subject in case.subjects
        if isinstance(subject.model, Polymerization)
        for number, run in enumerate(subject.runs(), start=1)
    ]
    if not runs:
        raise InputError('`analyze distribution` needs a model with kind = "polymerization". Add one to the study.')

    # Rivals share a drawing where they describe the same batch.
    batches: dict[tuple[float, ...], list[_Run]] = {}
    for run in runs:
        batches.setdefault(
            (run.number, run.values["catalyst"], run.values["monomer"], run.values["time"][-1]), []
        ).append(run)
    tables: dict[str, ResultTable] = {}
    rows: list[dict[str, float | str | None]] = []
    notices: list[Notice] = []
    for done, rivals in enumerate(batches.values()):
        case.progress("Solving distributions", done, len(batches))
        table, own_rows, own_notices = _one_run(rivals, points, nodes if settings["collocation"] else None)
        tables |= {f"curve_{done + 1}": table} if table else {}
        rows, notices = rows + own_rows, notices + own_notices
    case.progress("Solving distributions", len(batches), len(batches))
    if not tables:
        raise ComputationError(notices[0].message)
    units = {
        f"{n}_{source}": runs[0].subject.reported(n, 1.0)[1] for n in ("mn", "mw") for source in ("moments", "direct")
    }
    title = "Averages by the closed moments and by the direct solver, and the closure's error in mw"
    return AnalysisOutput(tables | {"averages": ResultTable(title, rows, units | {"closure_error": "%"})}, notices)
