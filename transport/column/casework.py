"""What the analyses of columns share: finding a study's curves, and writing tables in the study's units."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.toolkit import AnalysisContext, Notice, ResultTable, StudyModel
from transport.column.curves import FEWEST_SAMPLES, Curve
from transport.column.model import Column
from transport.column.operation import Run

Row = dict[str, Any]

_SHOWN = ("flow", "injection_volume")


def columns_of(
    case: AnalysisContext, suits: Callable[[Column], bool] = lambda _: True, such: str = ""
) -> list[tuple[StudyModel, Column]]:
    found = [(each, each.model) for each in case.subjects if isinstance(each.model, Column) and suits(each.model)]
    if not found:
        raise case.refusal("", f'this analysis needs a model with kind = "column"{such}.')
    return found


class Trace(NamedTuple):
    """One response of one run."""

    subject: StudyModel
    model: Column
    number: int
    run: Run
    response: str
    curve: Curve  # above the preload and the baseline, without the dead volume's delay

    @property
    def ends(self) -> tuple[float, float]:
        """The response's value for the preload, and for the feed."""
        operation = self.model.operation
        preload, feed = (float(operation.weights(self.response, self.run) @ each) for each in operation.ends(self.run))
        return preload, feed

    def notice(self, code: str, message: str) -> Notice:
        return Notice(code, f"{self.subject.label}, run {self.number}, {self.response}: {message}")

    @property
    def heading(self) -> Row:
        return {"run": self.number} | ({"response": self.response} if self.model.is_mixture else {})


def traces_of(case: AnalysisContext, suits: Callable[[Column], bool], such: str) -> Iterator[list[Trace]]:
    """Model by model: the measured curves, once for all the models that share them, or else the predicted ones."""
    baseline, seen = case.settings(baseline=0.0)["baseline"], set()
    for subject, model in columns_of(case, suits, such):
        runs = subject.runs(parameters=False) if subject.has_measurements else subject.predictions()
        for name in {
            "length",
            "diameter",
            "total_porosity",
            "flow",
            *model.mixture.names("feed"),
            "injection_volume",
            "dead_volume",
        }:
            if name in subject.estimated and name not in runs[0]:
                raise case.refusal("", f"{subject.label} estimates {name}, which this analysis must be given.")
        traces = [
            Trace(
                subject,
                model,
                number,
                run,
                name,
                Curve.rise(model.operation, run, name, baseline * subject.working(name, 1.0)),
            )
            for number, run in enumerate(runs, start=1)
            for name in model.responses
            if name in run and np.isfinite(run[name]).any()
        ]
        if not traces or any(len(each.curve.c) < FEWEST_SAMPLES for each in traces):
            raise case.refusal(
                "",
                f"{subject.label}: each run needs {FEWEST_SAMPLES} samples or more. Equal conditions make a run.",
            )
        if (key := np.concatenate([each.curve.c for each in traces]).tobytes()) not in seen:
            seen.add(key)
            yield traces


def conditions(model: Column, run: Run) -> Row:
    return {name: run[name] for name in (*model.mixture.names("feed"), *_SHOWN) if name in run}


def table(
    subject: StudyModel, title: str, rows: list[Row], units: Mapping[str, str], curve: list[str] | None = None
) -> ResultTable:
    """A column that is named for an input is shown in the study's unit. What is not a finite number is left empty."""
    units, inputs = dict(units), subject.model.inputs

    def shown(name: str, value: Any) -> float | str | None:
        if name in inputs:
            value, units[name] = subject.reported(name, value)
        return value if isinstance(value, str | int) else float(value) if np.isfinite(value) else None

    found = [{name: shown(name, value) for name, value in row.items()} for row in rows]
    return ResultTable(f"{subject.label}: {title}", found, units, curve)
