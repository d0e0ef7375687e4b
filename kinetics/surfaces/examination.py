"""The analysis `response_surface`: a polynomial's customary statistics, and its surface beside a mechanistic one."""

from itertools import product
from typing import Any

import numpy as np
from scipy import special

from adsorb_jax.toolkit import (
    AnalysisContext,
    AnalysisOutput,
    ModelFit,
    Notice,
    ResultTable,
    StudyModel,
    listing,
    suggest,
)
from kinetics.casework import Row, chosen, row
from kinetics.surfaces.box import Box
from kinetics.surfaces.optimum import summit, surface_of
from kinetics.surfaces.polynomial import Polynomial

_MAP = (31, 13)  # points across and up
_LEVEL_AXIS = 1e-9  # an eigenvalue below this share of the coefficients is zero


def _coefficients(label: str, model: Polynomial, fit: ModelFit) -> list[Row]:
    rows = []
    for name, each in fit.parameters.items():
        t = each.value / each.stderr if each.value is not None and each.stderr else np.nan
        p = 2 * (special.stdtr(fit.dof, -abs(t)) if fit.scaled else special.ndtr(-abs(t)))
        value, term = (
            each.value if each.status == "ok" else None,
            model.spelt(model.terms[name]) if name in model.terms else "",
        )
        rows.append(row(model=label, coefficient=name, term=term, value=value, stderr=each.stderr, t=t, p=p))
    return rows


def _anova(label: str, fit: ModelFit) -> tuple[list[Row], Row]:
    def source(name: str, squares: float, dof: int, f: float = np.nan, p: float = np.nan) -> Row:
        return row(
            model=label,
            source=name,
            sum_of_squares=squares,
            dof=dof,
            mean_square=squares / dof if dof else None,
            f=f,
            p=p,
        )

    terms, left, total = len(fit.values) - 1, np.float64(fit.objective), np.float64(fit.baseline)
    with np.errstate(all="ignore"):
        f, unexplained = (total - left) / terms / (left / fit.dof), left / total
    rows = [
        source("regression", total - left, terms, f, special.fdtrc(terms, fit.dof, f)),
        source("residual", left, fit.dof),
    ]
    if test := fit.lack_of_fit:
        pure = left / (1 + test.f * test.f_dof[0] / test.f_dof[1])
        rows += [
            source("lack of fit", left - pure, test.f_dof[0], test.f, test.p),
            source("pure error", pure, test.f_dof[1]),
        ]
    shares = row(
        model=label, r_squared=1 - unexplained, adjusted_r_squared=1 - unexplained * (terms + fit.dof) / fit.dof
    )
    return [*rows, source("total", total, terms + fit.dof)], shares


def _canonical(
    subject: StudyModel, model: Polynomial, box: Box, fit: ModelFit
) -> tuple[dict[str, list[Row]], list[Notice]]:
    """With b the linear coefficients and Q the others, the stationary point is -Q⁻¹b/2, and Q's axes are the form's."""
    size, label, values = len(model.factors), subject.label, subject.fixed | fit.values
    # Each coefficient's share of b and of Q.
    linear, square = np.zeros((len(model.terms), size)), np.zeros((len(model.terms), size, size))
    for place, term in enumerate(model.terms.values()):
        if len(term) == 1:
            linear[place, term[0]] = 1
        elif term:
            square[place, term[0], term[1]] += 0.5
            square[place, term[1], term[0]] += 0.5
    coefficients = np.array([values[name] for name in model.terms])
    b, q = coefficients @ linear, np.tensordot(coefficients, square, 1)
    strengths, axes = np.linalg.eigh(q)
    if np.abs(strengths).min() <= _LEVEL_AXIS * np.abs(coefficients).max():
        return {}, [
            Notice("no_stationary_point", f"{label} is straight along some direction, so it has no stationary point.")
        ]

    def margins(slopes: np.ndarray) -> np.ndarray:
        by_name = dict(zip(model.terms, slopes, strict=True))
        own = [by_name.get(n, 0 * slopes[0]) * (v if fit.logarithmic[n] else 1) for n, v in fit.values.items()]
        return fit.reach * fit.errors(np.array(own).T)

    coded = -np.linalg.solve(q, b) / 2
    moves = margins(-np.linalg.solve(q, (linear / 2 + square @ coded).T).T)
    check_data = margins(np.einsum("ia,tij,ja->ta", axes, square, axes))
    nature = "maximum" if strengths[-1] < 0 else "minimum" if strengths[0] > 0 else "saddle"
    inside, natural, units = "yes" if np.abs(coded).max() <= 1 else "no", box.natural(coded[None]), box.units([subject])
    value = subject.reported(model.response, coefficients[0] + b @ coded / 2)[0]
    rows = {
        "stationary_value": [row(model=label, nature=nature, value=value, within_levels=inside)],
        "stationary_point": [
            row(
                model=label,
                factor=name,
                coded=x,
                value=natural[name][0],
                margin=move * (high - low) / 2,
                unit=units[name],
            )
            for (name, (low, high)), x, move in zip(box.factors.items(), coded, moves, strict=True)
        ],
        "canonical_form": [
            row(model=label, eigenvalue=strength, margin=doubt, **{f"x{n}": each for n, each in enumerate(axis, 1)})
            for strength, doubt, axis in zip(strengths, check_data, axes.T, strict=True)
        ],
    }
    message = f"An eigenvalue of {label} may be zero, so the surface may be a ridge and not a {nature}."
    return rows, [Notice("uncertain_curvature", message)] if (check_data > np.abs(strengths)).any() else []


def _maps(
    case: AnalysisContext, subject: StudyModel, model: Polynomial, box: Box, settings: dict[str, Any]
) -> ResultTable:
    pair = settings["pair"] or model.names[:2]
    for name in (name for name in pair if name not in model.names):
        raise case.refusal("pair", f"{name!r} is not a factor of {subject.label}. {suggest(str(name), model.names)}")
    if settings["pair"] and (len(pair) != 2 or pair[0] == pair[1]):
        raise case.refusal("pair", "name two different factors.")

    def comparable(other: StudyModel) -> bool:
        return other.has_measurements and model.response in other.model.responses and set(pair) <= set(other.conditions)

    beside = [each for each in case.subjects if comparable(each) and not isinstance(each.model, Polynomial)]
    if settings["beside"]:
        beside = chosen(case, settings["beside"], comparable, f"of {model.response} against {listing(pair)}", "beside")
    elif beside:
        beside = [min(beside, key=lambda each: each.fit().objective / max(each.fit().dof, 1))]
    drawn = list(dict.fromkeys([subject, *beside]))
    spans = Box.of(case, drawn, box.factors)
    middle = spans.held | {name: (low + high) / 2 for name, (low, high) in spans.factors.items()}
    plane = Box({name: box.factors[name] for name in pair}, middle)
    coded = np.array(list(product(*(np.linspace(-1, 1, count) for count in _MAP[: len(pair)]))))
    columns = plane.natural(coded) | {each.label: surface_of(each, plane, model.response)(coded)[0] for each in drawn}
    rows = [row(**dict(zip(columns, cells, strict=True))) for cells in zip(*columns.values(), strict=True)]
    units = box.units([subject]) | {each.label: each.reported(model.response, 0.0)[1] for each in drawn}
    others = listing(f"{name} = {middle[name]:g} {units[name]}".strip() for name in model.names if name not in pair)
    title = f"The {model.response} by {listing(each.label for each in drawn)}" + f", with {others}" * bool(others)
    return ResultTable(title, rows, units, *((None, list(columns)) if len(pair) == 2 else (list(columns), None)))


def _range(subject: StudyModel, model: Polynomial, box: Box) -> list[Notice]:
    ends = np.array([summit(surface_of(subject, box, model.response, sign), box) for sign in (1, -1)])
    values = subject.working(model.response, surface_of(subject, box, model.response)(ends)[0])
    return [
        Notice(e.code, f"{subject.label}, between its levels: {e.message}")
        for e in model.check_predictions({model.response: values})
    ]


_TITLES = {
    "coefficients": "Coefficients of the coded factors",
    "anova": "Analysis of variance",
    "fit": "Share of the variation explained",
    "stationary_value": "The stationary point",
    "stationary_point": "Where it lies; a margin is half of the confidence interval",
    "canonical_form": "The canonical form: the curvature along each axis, and that axis in coded factors",
}


def examine_surfaces(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(models=[], pair=[], beside=[])
    need = 'of kind "response_surface" with measurements'
    subjects = chosen(
        case, settings["models"], lambda each: isinstance(each.model, Polynomial) and each.has_measurements, need
    )
    rows: dict[str, list[Row]] = {key: [] for key in _TITLES}
    maps, notices = {}, []
    for subject in subjects:
        model, fit, label = subject.model, subject.fit(), subject.label
        assert isinstance(model, Polynomial)
        if not set(model.names) <= set(subject.conditions) or not set(model.terms) <= {*fit.values, *subject.fixed}:
            raise case.refusal("", f"the factors of {label} must be given, and its coefficients be plain numbers.")
        rows["coefficients"] += _coefficients(label, model, fit)
        if lost := [name for name, each in fit.parameters.items() if each.status == "not_identifiable"]:
            message = (
                f'The runs cannot tell {listing(lost)} of {label} apart. Add levels, or use terms = "interactions".'
            )
            notices.append(Notice("aliased_terms", message))
            continue
        anova, shares = _anova(label, fit)
        rows["anova"] += anova
        rows["fit"].append(shares)
        if (test := fit.lack_of_fit) and test.p < 1 - fit.confidence:
            message = (
                f"{label} misses the runs by more than their replicates scatter (p = {test.p:.2g}), whatever its R²."
            )
            notices.append(Notice("lack_of_fit", message))
        box = Box({n: tuple(subject.reported(n, np.array(ends))[0].tolist()) for n, *ends in model.factors}, {})
        canonical, found = _canonical(subject, model, box, fit) if model.degree != "linear" else ({}, [])
        rows = {key: each + canonical.get(key, []) for key, each in rows.items()}
        maps[f"surfaces[{label}]"] = _maps(case, subject, model, box, settings)
        notices += found + _range(subject, model, box)
    return AnalysisOutput({key: ResultTable(_TITLES[key], each) for key, each in rows.items() if each} | maps, notices)
