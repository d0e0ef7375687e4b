"""The `response_surface` kind: a polynomial of at most second degree in coded factors."""

import dataclasses
import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Notice, Values

MOST_FACTORS = 7

_TERMS = ("quadratic", "interactions", "linear")


def numbers(given: Any) -> list[float]:
    """A number or a list of them, as a list; empty for anything else."""
    listed = given if isinstance(given, list | tuple) else [given]
    fine = all(isinstance(each, int | float) and not isinstance(each, bool) and math.isfinite(each) for each in listed)
    return [float(each) for each in listed] if fine else []


class Polynomial(aj.AbstractModel):
    """A response as a polynomial of factors, each coded to run from -1 to 1.

    y = b0 + Σ bi xi + Σ bij xi xj, or those of these terms that are chosen. It is empirical, and holds only within the
    factors' ranges. Box and Wilson (1951).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        "response": aj.Option("the name of what is measured", example="conversion"),
        "factors": aj.Option(
            "each one's levels -1 and 1 in the unit of its column, as in { time = [2, 6] }", example={"time": [2, 6]}
        ),
        "terms": aj.Option("quadratic by default; interactions has no squares", lambda: _TERMS, required=False),
    }

    response: str = eqx.field(static=True)
    factors: tuple[tuple[str, float, float], ...] = eqx.field(static=True)
    degree: str = eqx.field(static=True, default="quadratic")
    units: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        response, factors = options["response"], options["factors"]
        if not isinstance(factors, Mapping) or not 0 < len(factors) <= MOST_FACTORS:
            raise aj.InputError(
                f"`factors` must be a table of 1 to {MOST_FACTORS} ranges, such as {{ time = [2, 6] }}."
            )
        for name, levels in factors.items():
            if len(numbers(levels)) != 2 or levels[0] >= levels[1]:
                raise aj.InputError(
                    f"factors.{name} must be two numbers, the lower first, such as [2, 6]; not {levels!r}."
                )
        if not isinstance(response, str) or not response or response in factors:
            raise aj.InputError(f"`response` must be a name that no factor has, not {response!r}.")
        ranges = tuple((name, float(low), float(high)) for name, (low, high) in factors.items())
        model = cls(response, ranges, options.get("terms", "quadratic"))
        for name in set(model.terms) & {response, *factors}:
            raise aj.InputError(f"'{name}' is the name of a coefficient. Call the column something else.")
        return model

    @property
    def names(self) -> list[str]:
        return [name for name, *_ in self.factors]

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """By coefficient, the places of the factors that it multiplies."""
        places = range(len(self.factors))
        found: list[tuple[int, ...]] = [(), *((each,) for each in places)]
        found += combinations(places, 2) if self.degree != "linear" else ()
        found += [(each, each) for each in places if self.degree == "quadratic"]
        return {"b" + ("".join(str(each + 1) for each in term) or "0"): term for term in found}

    def spelt(self, term: tuple[int, ...]) -> str:
        words = [self.names[each] for each in term]
        return f"{words[0]}²" if len(words) > len(set(words)) else " × ".join(words) or "constant"

    @property
    def equation(self) -> str:
        terms = (" ".join([name, *(f"x{each + 1}" for each in term)]) for name, term in self.terms.items())
        codes = (f"x{n} = ({name} - {(a + b) / 2:g})/{(b - a) / 2:g}" for n, (name, a, b) in enumerate(self.factors, 1))
        return "; ".join([f"{self.response} = {' + '.join(terms)}", *codes])

    @property
    def unit(self) -> str:
        return dict(self.units).get(self.response, "%" if self.response in ("conversion", "yield") else "")

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        real, units = aj.Domain.REAL, dict(self.units)
        return (
            *(aj.Quantity(name, units.get(name, ""), "a factor", real, any_unit=True) for name in self.names),
            *(
                aj.Quantity(n, self.unit, self.spelt(term), real, aj.Role.PARAMETER, True)
                for n, term in self.terms.items()
            ),
            aj.Quantity(self.response, self.unit, "", real, aj.Role.RESPONSE, any_unit=True),
        )

    def in_units(self, units: Mapping[str, str]) -> Self:
        return dataclasses.replace(self, units=tuple(sorted(units.items())))

    def regressors(self, values: Mapping[str, Any]) -> list[Any]:
        coded = [(2 * values[name] - low - high) / (high - low) for name, low, high in self.factors]
        return [math.prod((coded[each] for each in term), start=1 + 0 * coded[0]) for term in self.terms.values()]

    def guess(self, data: Columns) -> Mapping[str, float]:
        solution = np.linalg.lstsq(np.column_stack(self.regressors(data)), data[self.response])[0]
        return dict(zip(self.terms, solution.tolist(), strict=True))

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float]:
        return dict.fromkeys(self.terms, 0.0) | dict(simpler) if set(simpler) <= set(self.terms) else {}

    def check_data(self, data: Columns) -> list[Notice]:
        return [
            Notice(
                "doubtful_unit",
                f"No {name} lies between its levels, {low:g} and {high:g}. Give them in its column's unit.",
            )
            for name, low, high in self.factors
            if data[name].max() < low or data[name].min() > high
        ]

    def check_predictions(self, predicted: Columns) -> list[Notice]:
        values = predicted[self.response]
        if self.unit != "%" or not ((values < 0) | (values > 100)).any():
            return []
        beyond = " and ".join(
            f"{e:.4g}" for e in dict.fromkeys((np.nanmin(values), np.nanmax(values))) if not 0 <= e <= 100
        )
        message = (
            f"The polynomial leaves 0 to 100 %: its {self.response} reaches {beyond} %. It knows no chemistry, so "
            "distrust it there, and any optimum that it shows."
        )
        return [Notice("outside_0_100", message)]

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        terms = zip(self.terms, self.regressors(values), strict=True)
        return aj.Prediction({self.response: jnp.asarray(sum(values[name] * each for name, each in terms))})
