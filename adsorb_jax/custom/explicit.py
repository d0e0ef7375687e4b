"""The `formula` kind."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from adsorb_jax.custom.base import (
    DEFINE,
    AbstractCustomModel,
    Named,
    formulas,
    names_in,
    optional_formulas,
    written_out,
)
from adsorb_jax.errors import InputError
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.status import Accuracy


@lru_cache(maxsize=256)
def _parsed(responses: Named, define: Named) -> dict[str, Formula]:
    return {name: Formula.parse(text).substituted(written_out(define)) for name, text in responses}


class Explicit(AbstractCustomModel):
    """Responses written as formulas of inputs and parameters.

    y = f(inputs), where a response may use those written before it. Nothing is assumed but that the formulas are smooth
    in the parameters.
    """

    options: ClassVar[Mapping[str, Option]] = {
        "responses": Option('a formula for each, as in { y = "a*x^n" }'),
        "define": DEFINE,
    }

    formulas: Named = eqx.field(static=True)
    define: Named = eqx.field(static=True, default=())

    @classmethod
    def from_options(cls, **options: Any) -> "Explicit":
        model = cls(formulas("responses", options["responses"]), optional_formulas("define", options))
        later = set(parsed := _parsed(model.formulas, model.define))
        for name, formula in parsed.items():
            for used in (each for each in formula.names if each in later):
                raise InputError(
                    f"the formula '{formula.text}' uses the response '{used}' before it is defined. Reorder them."
                )
            later.remove(name)
        return model

    @property
    def names(self) -> tuple[list[str], list[str]]:
        parsed = _parsed(self.formulas, self.define)
        return [name for name in names_in(parsed.values()) if name not in parsed], list(parsed)

    @property
    def equation(self) -> str:
        return "; ".join(f"{name} = {text}" for name, text in self.formulas + self.define)

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        known = dict(values)
        for name, formula in _parsed(self.formulas, self.define).items():
            known[name] = jnp.asarray(formula.evaluate(known, jnp))
        return Prediction({name: known[name] for name, _ in self.formulas})
