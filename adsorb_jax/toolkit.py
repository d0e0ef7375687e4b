"""What a model library may build on, beside the names of `adsorb_jax` itself."""

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.base import Sketch
from adsorb_jax.isotherms.holder import AbstractIsothermModel
from adsorb_jax.model.base import Columns, Values
from adsorb_jax.model.quantity import Derived
from adsorb_jax.numerics.integration import integrate
from adsorb_jax.numerics.status import require
from adsorb_jax.study.analyze import Case, Findings, ResultTable, Subject

__all__ = [
    "AbstractIsothermModel",
    "Case",
    "Columns",
    "Derived",
    "Findings",
    "Notice",
    "ResultTable",
    "Sketch",
    "Subject",
    "Values",
    "integrate",
    "require",
]
