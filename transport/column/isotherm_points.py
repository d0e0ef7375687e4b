"""Points of an isotherm read straight from outlet curves, with no model of it."""

from collections.abc import Callable

import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice
from transport.column.analyses import peaks
from transport.column.casework import Row, Trace, table, traces_of
from transport.column.curves import Curve, Stair, stairs
from transport.column.model import Column
from transport.column.operation import hold_up, injection_time
from transport.column.transfer import phase_ratio

Reader = Callable[[list[Trace], list[Notice]], list[Row]]

_SETTLED = 0.01  # of a stair's height, beside three standard errors
_SMALL = 0.05  # a perturbation's height, as a share of the highest plateau
_LEVELS = np.arange(1, 10) / 10  # of a peak's height
_ENOUGH_PLATES = 2000


def _points(
    case: AnalysisContext, suits: Callable[[Column], bool], such: str, read: Reader, title: str
) -> AnalysisOutput:
    tables, notices = {}, list[Notice]()
    for traces in traces_of(case, suits, such):
        subject, model = traces[0][:2]
        if rows := read(traces, notices):
            units = dict.fromkeys(("c", "q", "q_at_least", "q_half_height"), model.unit)
            units |= {"t_5": "min", "t_50": "min", "reached": "%"}
            tables[subject.label] = table(
                subject, title, rows, {name: units[name] for name in rows[0] if name in units}
            )
    if not tables:
        raise aj.ComputationError(
            f"No point could be read. {notices[0].message if notices else 'The feed never changes.'}"
        )
    return AnalysisOutput(tables, notices)


def _stair(trace: Trace, stair: Stair, before: float, notices: list[Notice]) -> Row:
    height, (preload, _), run = stair.level - before, trace.ends, trace.run
    reached, slack = (stair.reached - before) / height, _SETTLED + 3 * stair.spread / abs(height)
    settled, short = abs(reached - 1) <= slack, reached < 1 - slack
    t_5, t_50 = stair.curve.reaches(np.array([0.05, 0.5]))
    if short:
        message = (
            f"the outlet has made only {100 * reached:.0f} % of its way to {preload + stair.level:.4g} "
            f"{trace.model.unit}, so the bed is not saturated and its loading is unknown. Feed it for longer."
        )
        notices.append(trace.notice("not_saturated", message))
    elif not settled:
        message = (
            f"the outlet ends at {100 * reached:.0f} % of the feed's change, so no loading is given. "
            "Feed it for longer, or check the calibration."
        )
        notices.append(trace.notice("above_feed", message))
    return {
        **trace.heading,
        "c": preload + stair.level,
        "q": stair.held if settled else np.nan,
        # A competitor may yet displace what the bed holds.
        "q_at_least": stair.held if short and height > 0 and not trace.model.is_mixture else np.nan,
        "q_half_height": height * (t_50 / hold_up(run) - 1) / phase_ratio(run) if settled else np.nan,
        "reached": 100 * reached,
        "t_5": t_5,
        "t_50": t_50,
    }


def _fronts(traces: list[Trace], notices: list[Notice]) -> list[Row]:
    rows = []
    for trace in (each for each in traces if each.response in each.model.mixture.names("c")):
        curve, (preload, feed), before, by_half_height = trace.curve, trace.ends, 0.0, 0.0
        first = float(np.median(curve.c[: max(3, np.sum(curve.time < hold_up(trace.run) / 4))]))
        offset = feed != preload and abs(first) > _SETTLED * abs(feed - preload) + 3 * curve.noise
        if offset:
            message = (
                f"the curve starts {first:+.3g} {trace.model.unit} from the eluent's level, so no loading is given. "
                "If that is the detector's offset, set `baseline`; if not, sampling began too late."
            )
            notices.append(trace.notice("baseline_offset", message))
        for stair in stairs(trace.model.operation, trace.run, curve, feed - preload):
            row, before = _stair(trace, stair, before, notices), stair.level
            row["q_half_height"] = by_half_height = by_half_height + row["q_half_height"]
            rows.append(row | dict.fromkeys(("q", "q_at_least", "q_half_height") if offset else (), np.nan))
    if not any(each.response in each.model.mixture.names("c") for each in traces):
        notices.append(traces[0].notice("summed_signal", "frontal analysis needs each component's own curve."))
    return rows


def frontal_analysis(case: AnalysisContext) -> AnalysisOutput:
    """Loadings from the areas above breakthrough curves."""
    title = "loading per volume of solid, above the preload's, by equal areas"
    return _points(
        case, lambda model: not model.operation.is_pulse, ' and inlet = "step" or "staircase"', _fronts, title
    )


def _perturbations(traces: list[Trace], notices: list[Notice]) -> list[Row]:
    from scipy.interpolate import CubicSpline

    rows, highest = [], max(each.ends[0] for each in traces)
    for trace in sorted(peaks(traces, notices), key=lambda each: each.ends[0]):
        run, peak = trace.run, trace.curve.upright.peak
        slope = ((peak.moments.mean - injection_time(run) / 2) / hold_up(run) - 1) / phase_ratio(run)
        rows.append({**trace.heading, "c": trace.ends[0], "slope": slope, "q": np.nan})
        if peak.c.max() > _SMALL * highest:
            message = (
                f"the peak stands {peak.c.max():.3g} {trace.model.unit} off its plateau, so the slope is a chord's."
            )
            notices.append(trace.notice("large_perturbation", message))
    slopes = Curve.of(*(np.array([row[name] for row in rows], float) for name in ("c", "slope")))
    if len(slopes.c) < 3 or slopes.time[0] > 0 or slopes.c.min() <= 0:
        message = "Loadings need positive slopes at three values of `preload` or more, one of them 0."
        notices += [Notice("too_few_plateaus", message)] * bool(rows)
        return rows
    # The slope to the power -1/2 is a straight line for Langmuir, and nearly so for most isotherms.
    curve, fine = CubicSpline(slopes.time, slopes.c**-0.5), np.linspace(0, 1, 1001)
    return [row | {"q": row["c"] * np.trapezoid(curve(row["c"] * fine) ** -2, fine)} for row in rows]


def _is_lone_pulse(model: Column) -> bool:
    return model.operation.is_pulse and not model.is_mixture


def perturbation_peaks(case: AnalysisContext) -> AnalysisOutput:
    """The isotherm's slope from small peaks on plateaus, and the loadings that integrate it."""
    return _points(case, _is_lone_pulse, ', one solute and inlet = "pulse"', _perturbations, "dq/dc on each plateau")


def _rears(traces: list[Trace], notices: list[Notice]) -> list[Row]:
    rows = []
    for trace in peaks(traces, notices):
        run, peak = trace.run, trace.curve.upright.peak
        levels = _LEVELS * peak.c.max()
        front, rear = peak.sides(levels)
        if trace.ends[0] or not rear[0] - rear[-1] > 2 * (front[-1] - front[0]):
            message = "left out, since the method needs an overloaded peak on a clean column, with a sharp front."
            notices.append(trace.notice("not_overloaded", message))
            continue
        t0, solid = hold_up(run), hold_up(run) * phase_ratio(run)
        for c, time in zip(levels, rear, strict=True):
            retained = time - t0 - injection_time(run)
            q = (peak.area(time, peak.time[-1]) + c * retained) / solid
            rows.append({**trace.heading, "c": c, "slope": retained / solid, "q": q})
    peclet = min(each.run.get("peclet", np.inf) for each in traces)
    if rows and peclet < 2 * _ENOUGH_PLATES:
        message = (
            f"The method takes the column as ideal, and this one has about {peclet / 2:.0f} plates. Dispersion makes "
            "these loadings too high, most at low c; `fit` allows for it."
        )
        notices.append(Notice("few_plates", message))
    return rows


def characteristic_points(case: AnalysisContext) -> AnalysisOutput:
    """Loadings from the diffuse rear of each overloaded peak."""
    return _points(case, _is_lone_pulse, ', one solute and inlet = "pulse"', _rears, "elution by characteristic points")
