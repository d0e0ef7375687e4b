"""The `formula` kind."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from adsorb_jax.custom.base import AbstractCustomModel, Named, formulas, names_in
from adsorb_jax.errors import InputError
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.status import Accuracy


class Explicit(AbstractCustomModel):
    """Responses written as formulas of inputs and parameters.

    y = f(inputs), where a response may use those written before it. Nothing is assumed but that the formulas are smooth
    in the parameters.
    """

    options: ClassVar[Mapping[str, Option]] = {"responses": Option('a formula for each, as in { y = "a*x^n" }')}

    formulas: Named = eqx.field(static=True)

    @classmethod
    def from_options(cls, **options: Any) -> "Explicit":
        responses = formulas("responses", options["responses"])
        for name, text in responses:
            above = [each for each, _ in responses[: responses.index((name, text))]]
            for used in (each for each in Formula.parse(text).names if each in dict(responses) and each not in above):
                raise InputError(f"the formula '{text}' uses the response '{used}' before it is defined. Reorder them.")
        return cls(responses)

    @property
    def names(self) -> tuple[list[str], list[str]]:
        responses = list(dict(self.formulas))
        return [name for name in names_in(self.formulas) if name not in responses], responses

    @property
    def equation(self) -> str:
        return "; ".join(f"{name} = {text}" for name, text in self.formulas)

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        known = dict(values)
        for name, text in self.formulas:
            known[name] = jnp.asarray(Formula.parse(text).evaluate(known, jnp))
        return Prediction({name: known[name] for name, _ in self.formulas})
