"""A result as flat tables, the main one first."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

Document = Mapping[str, Any]
Row = dict[str, Any]
Tables = dict[str, list[Row]]

_HAS_A_VALUE = ("ok", "at_bound")


def _flat(entry: Document, prefix: str = "") -> Row:
    """Nested keys are joined, lists of words become text, and other lists are left to the JSON."""
    row: Row = {}
    for key, value in entry.items():
        if isinstance(value, Mapping):
            row |= _flat(value, f"{prefix}{key}_")
        elif not isinstance(value, list):
            row[prefix + key] = value
        elif value and all(isinstance(each, str) for each in value):
            row[prefix + key] = ", ".join(value)
    return row


def _with_units(values: Document, units: Document) -> Row:
    return {f"{name} ({units[name]})" if units.get(name) else name: each for name, each in values.items()}


def _by_name(result: Document, key: str, name: str) -> list[Row]:
    models = result["models"].items()
    return [{"model": label, name: own, **_flat(e)} for label, model in models for own, e in model[key].items()]


def _energies(result: Document) -> Iterator[Row]:
    whole = result.get("thermodynamics")
    for group, found in ({None: whole} if whole else result.get("thermodynamics_by_group") or {}).items():
        lead = {} if group is None else {"group": group}
        for name in ("enthalpy", "entropy", "gibbs_energy", "isosteric_heat"):
            basis = found["isosteric_model" if name == "isosteric_heat" else "constant"]
            for each in found[name] if isinstance(found[name], list) else [found[name]]:
                yield {**lead, "quantity": name, **each, "of": basis}


def _fit(result: Document) -> Tables:
    parameters = _by_name(result, "parameters", "parameter")
    shown = ("equation", "converged", "objective", "dof", "adequate", "adequacy", "probability", "aicc", "bic")
    return {
        # A value that is no estimate stays out of a sheet, where it would soon be parted from its status.
        "parameters": [each | ({} if each["status"] in _HAS_A_VALUE else {"value": None}) for each in parameters],
        "models": [
            {"model": label, **{key: each[key] for key in shown}, **_flat(each.get("r_squared") or {}, "r_squared_")}
            for label, each in result["models"].items()
        ],
        "derived": _by_name(result, "derived", "constant"),
        "thermodynamics": list(_energies(result)),
        "assumptions": [{"assumption": each} for each in result["assumptions"]],
    }


def _samples(run: Document, result: Document) -> Iterator[Row]:
    """A row for each sample time."""
    profiles = run.get("profiles", {})
    cells = _with_units(
        {name: each for name, each in run["conditions"].items() if name not in profiles}, result["units"]
    )
    for label, predicted in run["predictions"].items():
        cells |= {f"{label}: {key}": each for key, each in _with_units(predicted, result["response_units"]).items()}
    for sample in range(max((len(each) for each in cells.values() if isinstance(each, list)), default=1)):
        yield {key: each[sample] if isinstance(each, list) else each for key, each in cells.items()}


def _design(result: Document) -> Tables:
    def rows(runs: list[Document]) -> list[Row]:
        numbered = enumerate(runs, start=1)
        return [{"run": n, "weight": run["weight"], **row} for n, run in numbered for row in _samples(run, result)]

    summary = {key: result[key] for key in ("criterion", "value", "pair", "efficiency_bound", "replicates", "cost")}
    tables = {"runs": rows(result["runs"]), "summary": [_flat(summary | {"advice": result["advice"]})]}
    tables["profiles"] = [
        {"run": number, "input": name, "time": time, "level": level, **_flat(each)}
        for number, run in enumerate(result["runs"], start=1)
        for name, each in run.get("profiles", {}).items()
        for time, level in zip(each["times"], each["levels"], strict=True)
    ]
    for key in (key for key in ("rounded", "existing") if result[key]):
        tables[key] = [_flat(result[key]) | each for each in rows(result[key]["runs"])]
    for key in ("front", "runners_up"):
        designs = enumerate(result[key] or (), start=1)
        tables[key] = [{"design": n, **_flat(each), **row} for n, each in designs for row in rows(each["runs"])]
    return tables


def _simulation(result: Document) -> Tables:
    models = result["models"].items()
    return {"rows": [{"model": label, **_with_units(row, m["units"])} for label, m in models for row in m["rows"]]}


def _prediction(result: Document) -> Tables:
    return {
        "rows": [
            {"model": label, **_with_units(row["conditions"], units), "response": name, "unit": units[name], **band}
            for label, model in result["models"].items()
            for units in [model["units"]]
            for row in model["rows"]
            for name, band in row["responses"].items()
        ]
    }


def _posterior(result: Document) -> Tables:
    models = [{"model": label, **_flat(each | {"parameters": {}})} for label, each in result["models"].items()]
    return {"parameters": _by_name(result, "parameters", "parameter"), "models": models}


def _sweep(result: Document) -> Tables:
    best = result["best"]
    return {
        "best": [_with_units(best["conditions"], result["units"]) | _flat(best | {"conditions": {}, "profiles": {}})],
        "statuses": [{"status": status, "candidates": count} for status, count in result["statuses"].items()],
    }


def _campaign(result: Document) -> Tables:
    def stages(owner: Document) -> list[Row]:
        return [{"strategy": name, **stage} for name, own in owner["strategies"].items() for stage in own]

    scenarios = result["scenarios"].items()
    return {
        "strategies": stages(result),
        "scenarios": [{"scenario": name, "truth": own["truth"], **e} for name, own in scenarios for e in stages(own)],
    }


def _analysis(result: Document) -> Tables:
    return {name: [_with_units(row, each["units"]) for row in each["rows"]] for name, each in result["tables"].items()}


_TABULATORS: dict[str, Callable[[Document], Tables]] = {
    "FitResult": _fit,
    "DesignResult": _design,
    "SimulationResult": _simulation,
    "PredictionResult": _prediction,
    "SampleResult": _posterior,
    "SweepResult": _sweep,
    "CampaignResult": _campaign,
    "AnalysisResult": _analysis,
}


def tabulate(kind: str, result: Document) -> Tables:
    """Every row of a table has all its columns. Tables with no rows are left out."""
    models = result.get("models")
    own = (
        [
            (label, each)
            for label, model in models.items()
            for each in model["warnings"]
            if each not in result["warnings"]
        ]
        if isinstance(models, Mapping)
        else []
    )
    warnings = [{"model": label, **each} for label, each in [*((None, e) for e in result["warnings"]), *own]]
    tables = {}
    for name, rows in (_TABULATORS[kind](result) | {"warnings": warnings}).items():
        if rows:
            blank = dict.fromkeys(key for row in rows for key in row)
            tables[name] = [blank | row for row in rows]
    return tables
