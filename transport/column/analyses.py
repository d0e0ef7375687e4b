"""Analyses of a column's efficiency, of its ideal limit, and of the mesh that it is solved on."""

import math
from collections.abc import Iterator

import jax
import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice, ResultTable
from transport.column.casework import Row, Trace, columns_of, conditions, table, traces_of
from transport.column.ideal import ideal_band
from transport.column.model import FINER, Column
from transport.column.operation import hold_up, injection_time

_SKEWED = 0.2  # beyond the skewness of dispersion, which is 3 over the root of the plates
_CONVERGENCE = 1 / (1 - FINER**-2.5)  # from the change on the finer mesh to the error of the coarser
_MOMENT_UNITS = {"mean": "min", "variance": "min^2", "hetp": "cm", "velocity": "cm/min"}


def _efficiency(trace: Trace) -> Row:
    """Plates are the column's own: the dead volume's delay and the injection's width are taken out."""
    run, peak, (preload, feed) = trace.run, trace.curve.upright.peak, trace.ends
    area, mean, variance, skewness = peak.moments
    lasts, t0 = injection_time(run), hold_up(run)
    own = variance - lasts**2 / 12
    plates = (mean - lasts / 2) ** 2 / own if own > 0 else np.nan
    return {
        **trace.heading,
        **conditions(trace.model, run),
        "velocity": run["length"] / t0,
        "recovery": 100 * area / abs((feed - preload) * lasts) if feed != preload and lasts else np.nan,
        "area": area,
        "mean": mean,
        "variance": variance,
        "skewness": skewness,
        "retention_factor": (mean - lasts / 2) / t0 - 1,
        "plates": plates,
        "hetp": run["length"] / plates,
    }


def peaks(traces: list[Trace], notices: list[Notice]) -> Iterator[Trace]:
    """Those that hold a whole peak. Of the others, the user is told."""
    for trace in traces:
        if trace.curve.upright.is_whole:
            yield trace
        else:
            message = "left out, since the samples do not cover a whole peak. If the baseline is off, set `baseline`."
            notices.append(trace.notice("peak_incomplete", message))


def _efficiencies(traces: list[Trace], notices: list[Notice]) -> list[Row]:
    rows = []
    for trace in peaks([each for each in traces if each.ends[0] != each.ends[1]], notices):
        rows.append(row := _efficiency(trace))
        lean = abs(row["skewness"]) - 3 / math.sqrt(row["plates"]) if row["plates"] > 0 else 0.0
        if lean > _SKEWED:
            message = f"the skewness is {row['skewness']:.2g}. If overload is why, these plates are not the column's."
            notices.append(trace.notice("skewed_peak", message))
    return rows


def _pulses(case: AnalysisContext) -> Iterator[list[Trace]]:
    return traces_of(case, lambda model: model.operation.is_pulse, ' and inlet = "pulse"')


def tabulate_moments(case: AnalysisContext) -> AnalysisOutput:
    """Each peak's area, mean time and variance, and the plates and plate height that follow."""
    tables, notices = dict[str, ResultTable](), list[Notice]()
    for traces in _pulses(case):
        subject, model = traces[0][:2]
        if rows := _efficiencies(traces, notices):
            units = _MOMENT_UNITS | {"area": f"{model.unit} min", "recovery": "%"}
            tables[subject.label] = table(subject, "moments of each peak", rows, units)
    if not tables:
        raise aj.ComputationError(
            f"No run has a whole peak. {notices[0].message if notices else 'Nothing is injected.'}"
        )
    return AnalysisOutput(tables, notices)


def _van_deemter(velocity: np.ndarray, hetp: np.ndarray) -> list[Row]:
    """The plate heights are taken to have one relative error, which their scatter gives."""
    terms = np.column_stack([np.ones(len(hetp)), 1 / velocity, velocity]) / hetp[:, None]
    inverse, spare = np.linalg.pinv(terms), len(hetp) - 3
    a, b, c = found = inverse.sum(axis=1)
    spread = inverse * (np.linalg.norm(terms @ found - 1) / math.sqrt(spare) if spare else np.nan)
    best = math.sqrt(b / c) if b > 0 and c > 0 else np.nan
    values = {
        "a": (a, [1, 0, 0], "cm"),
        "b": (b, [0, 1, 0], "cm^2/min"),
        "c": (c, [0, 0, 1], "min"),
        "best_velocity": (best, [0, best / (2 * b), -best / (2 * c)], "cm/min"),
        "least_hetp": (a + 2 * c * best, [1, 1 / best, best], "cm"),
    }
    return [
        {"name": name, "value": value, "stderr": np.linalg.norm(slopes @ spread), "unit": unit}
        for name, (value, slopes, unit) in values.items()
    ]


def fit_van_deemter(case: AnalysisContext) -> AnalysisOutput:
    """HETP = a + b/u + c u, from peaks at several flows."""
    tables, notices = {}, list[Notice]()
    for traces in _pulses(case):
        subject = traces[0].subject
        for response in dict.fromkeys(each.response for each in traces):
            label = subject.label + f".{response}" * traces[0].model.is_mixture
            rows = [e for e in _efficiencies([t for t in traces if t.response == response], notices) if e["hetp"] > 0]
            velocity, hetp = (np.array([row[name] for row in rows]) for name in ("velocity", "hetp"))
            if (count := len(np.unique(velocity))) < 3:
                raise case.refusal(
                    "", f"{label} has whole peaks at {count} flows, and three constants need three or more."
                )
            found = _van_deemter(velocity, hetp)
            if not velocity.min() <= found[3]["value"] <= velocity.max():
                found = found[:3]
                notices.append(Notice("no_optimum", f"{label}: the plate height has no minimum among these flows."))
            kept = [{name: row[name] for name in ("run", "flow", "velocity", "plates", "hetp")} for row in rows]
            tables[label] = table(subject, "HETP = a + b/u + c u, with u = length/t0", found, {})
            tables[f"{label}.runs"] = table(subject, "plate heights", kept, _MOMENT_UNITS)
    return AnalysisOutput(tables, notices)


def tabulate_ideal(case: AnalysisContext) -> AnalysisOutput:
    """Where each band would stand with no dispersion."""
    tables, notices = dict[str, ResultTable](), []
    for subject, model in columns_of(case):
        rows, profiles = [], {}
        for number, run in enumerate(subject.runs(), start=1):
            try:
                band = ideal_band(model, **{name: run[name] for name in model.inputs if name in run})
            except aj.InputError as error:
                notices.append(Notice("not_ideal", f"{subject.label}, run {number}: {error}"))
                continue
            rows.append({"run": number, **conditions(model, run), **band._asdict()})
            points = [{"time": time, "c": c} for time, c in zip(run["time"], rows[-1].pop("c"), strict=True)]
            profiles[f"{subject.label}[{number}]"] = table(
                subject, f"run {number}", points, {"c": model.unit}, ["time", "c"]
            )
        units = {"hold_up": "min", "front": "min", "height": model.unit, "end": "min"}
        tables |= {subject.label: table(subject, "bands with no dispersion", rows, units), **profiles} if rows else {}
    if not tables:
        raise case.refusal("", notices[0].message)
    return AnalysisOutput(tables, notices)


@jax.jit
def _solved(model: Column, values: dict[str, np.ndarray]) -> tuple[jax.Array, ...]:
    return tuple(model.march(values, aj.Accuracy.FULL))  # type: ignore[arg-type]


def report_meshes(case: AnalysisContext) -> AnalysisOutput:
    """The cells and steps of each run, and its error as a finer mesh shows it."""
    tables = {}
    for subject, model in columns_of(case):
        rows = []
        for number, run in enumerate(subject.runs(), start=1):
            values = {name: np.asarray(run[name], float) for name in model.inputs if name in run}
            (c, cells, steps, status), (finer, *_, fine) = (
                jax.device_get(_solved(e, values)) for e in (model, model.finer)
            )
            by_name = dict(zip(model.mixture.names("c"), finer.T, strict=True))
            heights = [model.operation.height(name, run | by_name) for name in by_name]
            error = np.nan if status or fine else 100 * _CONVERGENCE * np.max(np.abs(finer - c).max(axis=0) / heights)
            found = {
                "cells": int(cells),
                "steps": int(steps),
                "error": error,
                "status": aj.Status(status or fine).label,
            }
            rows.append({"run": number, **conditions(model, run), **found})
        tables[subject.label] = table(
            subject, "meshes, with their largest error as a share of the peak", rows, {"error": "%"}
        )
    return AnalysisOutput(tables, [])
