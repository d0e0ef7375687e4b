"""The three reactors with a steady flow."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Notice, Values, require
from kinetics.reactors.base import OPTIONS, AbstractReactor
from kinetics.reactors.extent import Amounts

MOST_DIFFERENTIAL_CONVERSION = 10.0  # %, at which a first-order k from the feed's rate is 5 % low

_RESIDENCE_TIMES = (100.0, 200.0)  # a tank that is alike after both has settled
_STEADY = 1e-2, 1e-6  # to screen, and in full


def _flowing(usual: str) -> dict[str, aj.Option]:
    return {**OPTIONS, "phase": aj.Option(f"{usual} by default; a gas expands", lambda: ("gas", "liquid"), False)}


def _last(amounts: Amounts, used: Array, status: Array) -> tuple[Amounts, Array, Array]:
    return tuple(each[-1] for each in amounts), used[-1], status


class FixedBed(AbstractReactor):
    """Reactions in plug flow, integrated along the bed or tube; a gas expands as it reacts.

    dF/dW = ν r, with F the molar flows and W the mass of catalyst or the volume. It assumes a steady state, one
    temperature and pressure, an ideal gas, no dispersion and no limit from transport. Fogler (2016); Silva (2020).
    """

    options: ClassVar[Mapping[str, aj.Option]] = _flowing("gas")
    usual_phase: ClassVar[str] = "gas"

    @property
    def balance(self) -> str:
        return f"dF/d({self.size.name}) = ν r"

    def outlet(self, values: Values, accuracy: aj.Accuracy) -> tuple[Amounts, Array, Array]:
        if len(self.chemistry.steps) == 1:
            return self.one_reaction(values, self.contact(values), mixed=False)
        return _last(*self.network(values, self.contact(values), jnp.ones(1), accuracy))


class StirredTank(AbstractReactor):
    """Reactions in a continuous stirred tank, at the steady state that it reaches when it starts full of feed.

    F - F0 = ν r W, with F the molar flows, W the mass of catalyst or the volume, and r at the outlet's composition. It
    assumes perfect mixing at one temperature and pressure. Fogler (2016).
    """

    options: ClassVar[Mapping[str, aj.Option]] = _flowing("liquid")

    @property
    def balance(self) -> str:
        return f"F - F0 = ν r {self.size.name}, with r at the outlet"

    def outlet(self, values: Values, accuracy: aj.Accuracy) -> tuple[Amounts, Array, Array]:
        if len(self.chemistry.steps) == 1:
            return self.one_reaction(values, self.contact(values), mixed=True)
        amounts, used, status = self.network(values, self.contact(values), jnp.array(_RESIDENCE_TIMES), accuracy, True)
        drift = jax.lax.stop_gradient(jnp.abs(jnp.diff(jnp.stack(amounts))).max())
        steady = drift <= accuracy.pick(*_STEADY) * values[self.chemistry.fed[0]]
        return _last(amounts, used, require(steady, aj.Status.SOLVER_FAILED, status))


class Differential(AbstractReactor):
    """A bed so thin that one rate holds throughout it, which is so only at low conversion.

    F - F0 = ν r W, with r at the feed's composition unless `composition` says otherwise. At 10 % conversion, that
    already makes a first-order constant 5 % low. Fogler (2016); Silva (2020).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        **_flowing("gas"),
        "composition": aj.Option(
            "where the rate is taken; the outlet and the mean need `measured_conversion`",
            lambda: ("feed", "mean", "outlet"),
            False,
        ),
    }
    usual_phase: ClassVar[str] = "gas"

    iterative: ClassVar[bool] = False

    composition: str = eqx.field(static=True, default="feed", kw_only=True)

    @property
    def integrates(self) -> bool:
        return False

    def configured(self, options: Mapping[str, Any]) -> Self:
        composition = options.get("composition", "feed")
        if composition != "feed" and len(self.chemistry.steps) > 1:
            raise aj.InputError(f'one conversion does not give a network\'s {composition} composition. Use "feed".')
        return dataclasses.replace(self, composition=composition)

    @property
    def balance(self) -> str:
        return f"F - F0 = ν r {self.size.name}, with r at the {self.composition} composition"

    @property
    def operation(self) -> tuple[aj.Quantity, ...]:
        measured = aj.Quantity("measured_conversion", "%", "which sets the composition", aj.Domain.NON_NEGATIVE)
        return super().operation if self.composition == "feed" else (*super().operation, measured)

    def outlet(self, values: Values, accuracy: aj.Accuracy) -> tuple[Amounts, Array, Array]:
        chemistry = self.chemistry
        feed = where = chemistry.initial(values)
        key, changes = chemistry.species.index(chemistry.feed[0]), chemistry.changes(chemistry.steps[0])
        if self.composition != "feed":
            share = values["measured_conversion"] / (100 if self.composition == "outlet" else 200)
            where = tuple(
                each - change / changes[key] * share * feed[key] for each, change in zip(feed, changes, strict=True)
            )
        made = [self.contact(values) * each for each in self.production(where, values)]
        possible = require(jnp.stack(where).min() >= -1e-12 * feed[key], aj.Status.OUT_OF_RANGE)
        return tuple(a + b for a, b in zip(feed, made, strict=True)), -made[key], possible

    def check_data(self, data: Columns) -> list[Notice]:
        return super().check_data(data) + self.check_predictions(data)

    def check_predictions(self, predicted: Columns) -> list[Notice]:
        chemistry = self.chemistry
        left = predicted.get(f"{chemistry.symbol}_{chemistry.feed[0]}", np.nan) / predicted[chemistry.fed[0]]
        conversions = np.abs(predicted.get("conversion", 100 * (1 - left)))
        high = conversions[conversions > MOST_DIFFERENTIAL_CONVERSION]
        if not len(high):
            return []
        message = (
            f"{len(high)} of {len(conversions)} conversions are above {MOST_DIFFERENTIAL_CONVERSION:g} %, up to "
            f'{high.max():.3g} %. That is too high for a differential reactor, and biases it: use kind = "fixed_bed".'
        )
        return [Notice("not_differential", message)]
