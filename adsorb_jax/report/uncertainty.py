"""The parts of a fit that are printed on request, and posteriors."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import decimals, heading, number, percent

if TYPE_CHECKING:
    from adsorb_jax.results import fit as results

_MOST_ROWS_SHOWN = 5


def correlations(page: Page, title: str, names: list[str], matrix: results.Matrix) -> None:
    pairs = [(a, b, matrix[a][b]) for a, b in combinations(range(len(names)), 2)]
    known = [(f"{names[a]}~{names[b]}", value) for a, b, value in pairs if value is not None]
    strongest = sorted(known, key=lambda each: -abs(each[1]))[:10]
    if known:
        listed = ", ".join(f"{pair} {value:.4f}" for pair, value in known if (pair, value) in strongest)
        page.say(f"{title}{' (the strongest)' * (len(known) > 10)}: {listed}")


def span(low: float | None, high: float | None, ends: list[str]) -> str:
    words = {"unbounded": "no limit", "bound": "its bound"}
    return " to ".join(words.get(end) or number(value) for value, end in zip((low, high), ends, strict=True))


def regions(page: Page, found: results.Regions, confidence: float) -> None:
    names = list(found.likelihood.extents)
    if found.ellipsoid:
        rows = [[number(axis.half_length), *(decimals(each, 4) for each in axis.direction)] for axis in found.ellipsoid]
        page.table([f"{percent(confidence)} ellipsoid: half-axis", *names], rows, words=())
    for title, region in ((f"{percent(confidence)} likelihood", found.likelihood), ("Adequacy", found.adequacy)):
        if region:
            limit = "" if region.objective_limit is None else f" (S ≤ {number(region.objective_limit, 5)})"
            extents = "; ".join(
                f"{name} {span(each.low, each.high, each.ends)}" for name, each in region.extents.items()
            )
            page.say(f"{title} region{limit}: {extents}")
            if region.correlation:
                correlations(page, "  Correlations within it", names, region.correlation)


def diagnostics(page: Page, model: results.ModelResult) -> None:
    if test := model.lack_of_fit:
        page.say(f"Lack of fit against pure error: F{test.f_dof} = {number(test.f)}, p = {number(test.p, 2)}")
    for part in model.diagnostics or ():
        for name, tests in part.residual_tests.items():
            page.say(
                f"Residuals of {name}: runs p = {number(tests.runs_p, 2)}, "
                f"normality p = {number(tests.normality_p, 2)}, "
                f"equal spread p = {number(tests.spread_p, 2)}, Durbin-Watson {number(tests.durbin_watson, 3)}"
            )
        strongest = sorted(part.rows, key=lambda each: -(each.cooks_distance or 0))[:_MOST_ROWS_SHOWN]
        page.table(
            ["most influential row", "Cook's distance", "leverage", *(f"studentised {n}" for n in part.residual_tests)],
            [
                [
                    str(each.row),
                    *(decimals(v, 3) for v in (each.cooks_distance, each.leverage, *each.studentised.values())),
                ]
                for each in strongest
            ],
            words=(),
        )
        if part.left_out:
            _left_out(page, part.left_out)


def _left_out(page: Page, runs: list[results.LeftOutRun]) -> None:
    errors = [f"rms error of {name}, {how}" for how in ("fitted", "predicted") for name in runs[0].fitted_error]
    rows = [
        [
            f"{min(run.rows)} to {max(run.rows)}",
            *(number(each, 3) for each in (*run.fitted_error.values(), *run.predicted_error.values())),
            number(run.p, 2),
            *map(number, run.parameters.values()),
        ]
        for run in runs
    ]
    page.table(["run left out: rows", *errors, "p", *runs[0].parameters], rows)


def comparisons(page: Page, result: results.FitResult) -> None:
    page.title("Pairs of models; a small p says that they fit differently well")
    rows = [
        [
            " vs ".join(each.models),
            "nested" if each.nested else "",
            number(each.f),
            ", ".join(map(str, each.f_dof)),
            number(each.p, 2),
            number(each.likelihood_ratio),
            number(each.likelihood_ratio_p, 2),
        ]
        for each in result.comparisons
    ]
    page.table(["pair", "", "F", "dof", "p", "2 ln LR", "p"], rows, words=(0, 1))


def classical(page: Page, found: results.Classical) -> None:
    for name, value in found.r_squared.items():
        page.say(
            f"{name}: R² = {decimals(value, 5)}, adjusted {decimals(found.adjusted_r_squared[name], 5)}, "
            f"Fisher parameter {number(found.fisher_parameter[name])}. None of these tests a model."
        )
    for first in list(found.linearised.values())[:1]:
        rows = [
            [
                name,
                decimals(line.r_squared, 4),
                *(
                    number(value) + ("" if bias is None else f" ({100 * bias:+.1f} %)")
                    for value, bias in zip(line.parameters.values(), line.bias.values(), strict=True)
                ),
                number(line.objective, 5),
            ]
            for name, line in found.linearised.items()
        ]
        page.table(["straight line", "its R²", *(f"{each} (bias)" for each in first.parameters), "true S"], rows)


def print_predictions(page: Page, result: results.PredictionResult) -> None:
    level = percent(result.confidence)
    for label, model in result.models.items():
        for response in model.rows[0].responses if model.rows else ():
            page.title(f"{label}: {heading(response, model.units[response])}")
            inputs = [heading(name, model.units[name]) for name in model.rows[0].conditions]
            rows = [
                [
                    *(number(value, 6) for value in row.conditions.values()),
                    number(band.value, 6),
                    number(band.stderr),
                    f"{number(band.low)} to {number(band.high)}",
                    f"{number(band.new_low)} to {number(band.new_high)}",
                ]
                for row in model.rows
                for band in [row.responses[response]]
            ]
            page.table([*inputs, response, "± error", f"{level}, curve", f"{level}, new measurement"], rows, words=())
        page.warn(model.warnings)
    page.warn(result.warnings)


def print_posteriors(page: Page, result: results.SampleResult) -> None:
    for label, model in result.models.items():
        page.title(f"{label}: {model.file or 'not sampled'}")
        rows = [
            [
                name,
                *(number(value, 5) for value in (each.median, each.mean, each.sd)),
                f"{number(each.low)} to {number(each.high)}",
                decimals(each.r_hat, 3),
                decimals(each.ess_bulk, 0),
                each.unit,
            ]
            for name, each in model.parameters.items()
        ]
        if rows:
            headers = [
                "parameter",
                "median",
                "mean",
                "sd",
                f"{percent(result.confidence)} interval",
                "R-hat",
                "ESS",
                "unit",
            ]
            page.table(headers, rows, words=(0, 7))
        for name, each in model.parameters.items():
            page.say(f"Prior of {name}: {each.prior}")
        page.warn(model.warnings)
    ranked = sorted(((label, each.loo) for label, each in result.models.items() if each.loo), key=lambda e: -e[1].elpd)
    if len(ranked) > 1:
        page.title("Leave-one-out, the best first")
        rows = [
            [label, *(decimals(v, 1) for v in (loo.elpd, loo.se, loo.difference, loo.difference_se))]
            for label, loo in ranked
        ]
        page.table(["model", "elpd", "±", "difference", "±"], rows)
    page.warn(result.warnings)
