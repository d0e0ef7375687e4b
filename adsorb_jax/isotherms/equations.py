"""The built-in isotherms. Powers are taken in logarithms, since fits on a ridge reach k = 1e290."""

import math
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax.nn import sigmoid, softplus
from jaxtyping import Array

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.base import AbstractIsotherm, DataShape, Scalar
from adsorb_jax.isotherms.power_law import power_law_dissolved
from adsorb_jax.model.base import Values
from adsorb_jax.model.quantity import Derived
from adsorb_jax.model.temperature import GAS_CONSTANT
from adsorb_jax.numerics.quadratic import upper_root

Floats = Mapping[str, float]
Declared = Mapping[str, tuple[str, str]]

_CAPACITY = ("{q}", "loading at saturation")
_SCALE = ("{q}", "loading scale")
_AFFINITY = ("{per_c}", "affinity")
_EXPONENT = ("", "exponent")
_INVERSE_EXPONENT = Derived("inverse_n", "1/n", "", "the n of papers that write the exponent as 1/n")
_FILLING = ("", "(R T)² times the constant of the squared potential")
_ENERGIES = (
    Derived("energy_over_rt", "1/sqrt(2*k)", "", "mean energy of adsorption, over R T"),
    Derived(
        "energy_at_25c", f"{GAS_CONSTANT * 298.15:.5g}/sqrt(2*k)", "kJ/mol", "that energy, if the data are at 25 °C"
    ),
)

_NEGLIGIBLE = 30.0  # exp(-30) beside 1: a term that no measurement can see
_LARGEST_LOG = 670.0  # of a parameter, leaving room below overflow


def _log_kc(c: Scalar, p: Values) -> Scalar:
    return jnp.log(p["k"]) + jnp.log(c)


def _saturating(sketch: DataShape, capacity: str = "q_max") -> Floats:
    q_max = 1.2 * sketch.q_max
    return {capacity: q_max, "k": sketch.q_mid / (q_max - sketch.q_mid) / sketch.c_mid}


def _towards_henry(henry: Floats, sketch: DataShape) -> Floats:
    k = math.exp(-_NEGLIGIBLE) / sketch.c_max
    return {"q_max": henry["k"] / k, "k": k}


def _towards_freundlich_at_low_affinity(freundlich: Floats, sketch: DataShape) -> Floats:
    """For curves that begin as q_max (k c)^n."""
    n = freundlich["n"]
    log_k = max(-_NEGLIGIBLE / n - math.log(sketch.c_max), -_LARGEST_LOG)
    return {"q_max": freundlich["k"] * math.exp(-n * log_k), "k": math.exp(log_k), "n": n}


def _towards_freundlich_at_high_affinity(freundlich: Floats, sketch: DataShape, rate: float) -> Floats | None:
    """For curves that become q_scale (k c)^(1 - n) as fast as (k c)^-rate vanishes."""
    power = freundlich["n"]
    if power >= 1:
        return None
    log_k = min(_NEGLIGIBLE / rate - math.log(sketch.c_mid), _LARGEST_LOG)
    return {"q_scale": freundlich["k"] * math.exp(-power * log_k), "k": math.exp(log_k), "n": 1 - power}


def _peak(p: Values, power: Scalar | float) -> Scalar:
    """Where (k c)^power = 1/(n - 1); infinite unless n > 1."""
    falls = p["n"] > 1
    return jnp.where(falls, jnp.where(falls, p["n"] - 1, 1.0) ** (-1 / power) / p["k"], jnp.inf)


class Henry(AbstractIsotherm):
    """The linear isotherm of a dilute system.

    q = k c. It assumes a coverage so low that molecules neither compete nor interact. Henry (1803).
    """

    equation: ClassVar[str] = "q = k c"
    parameters: ClassVar[Declared] = {"k": ("{q_per_c}", "partition coefficient")}
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["k"] * c

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return p["k"] * c

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array:
        return total / (1 + dose * p["k"])

    def guess(self, sketch: DataShape) -> Floats:
        return {"k": sketch.q_mid / sketch.c_mid}


class Langmuir(AbstractIsotherm):
    """One layer on equal, independent sites.

    q = q_max k c / (1 + k c). It assumes one molecule to a site, and no interaction between neighbours. `q_max` is the
    capacity and `k` the affinity. Data with k c well below 1 fix only their product. Langmuir (1918).
    """

    equation: ClassVar[str] = "q = q_max k c / (1 + k c)"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": _AFFINITY}
    derived = (
        Derived("k_d", "1/k", "{c}", "of q = q_max c / (k_d + c)"),
        Derived("k_henry", "q_max*k", "{q_per_c}", "of q = k_henry c / (1 + k c)"),
    )
    tends_to = "henry"
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * sigmoid(_log_kc(c, p))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * softplus(_log_kc(c, p))

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array:
        return upper_root(p["k"], 1 + p["k"] * (dose * p["q_max"] - total), total)[0]

    def guess(self, sketch: DataShape) -> Floats:
        return _saturating(sketch)

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        return _towards_henry(simpler, sketch)


class Freundlich(AbstractIsotherm):
    """A power law, for sites with a wide spread of energies. It never saturates.

    q = k c^n. It is empirical, and follows from an exponential distribution of the sites' energies. It has no linear
    limit at low c. Freundlich (1906).
    """

    equation: ClassVar[str] = "q = k c^n"
    parameters: ClassVar[Declared] = {"k": ("({q})({per_c})^n", "loading at c = 1"), "n": _EXPONENT}
    derived = (_INVERSE_EXPONENT,)
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return jnp.exp(jnp.log(p["k"]) + p["n"] * jnp.log(c))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return self.loading(c, p) / p["n"]

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array:
        return power_law_dissolved(total, dose * p["k"], p["n"], least)

    def guess(self, sketch: DataShape) -> Floats:
        return {"k": sketch.q_mid / sketch.c_mid**sketch.slope, "n": sketch.slope}


class Sips(AbstractIsotherm):
    """Freundlich at low c, saturating at high c; Langmuir at n = 1.

    q = q_max (k c)^n / (1 + (k c)^n). It assumes a nearly Gaussian spread of the sites' energies, which widens as n
    falls. Sips (1948).
    """

    equation: ClassVar[str] = "q = q_max (k c)^n / (1 + (k c)^n)"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": _AFFINITY, "n": _EXPONENT}
    derived = (
        Derived("k_s", "k^n", "({per_c})^n", "of q = q_max k_s c^n / (1 + k_s c^n)"),
        _INVERSE_EXPONENT,
    )
    tends_to = "freundlich"
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * sigmoid(p["n"] * _log_kc(c, p))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] / p["n"] * softplus(p["n"] * _log_kc(c, p))

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array:
        return power_law_dissolved(total, dose * p["q_max"], p["n"], least, p["n"] * jnp.log(p["k"]))

    def guess(self, sketch: DataShape) -> Floats:
        return {**_saturating(sketch), "n": 1.0}

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        return _towards_freundlich_at_low_affinity(simpler, sketch)


class LangmuirFreundlich(AbstractIsotherm):
    """The curve of Sips, with the power on c alone.

    q = q_max k c^n / (1 + k c^n). Its assumptions are those of Sips (1948), and the unit of `k` depends on n.
    """

    equation: ClassVar[str] = "q = q_max k c^n / (1 + k c^n)"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": ("({per_c})^n", "affinity"), "n": _EXPONENT}
    derived = (
        Derived("k_sips", "k^(1/n)", "{per_c}", "of q = q_max (k_sips c)^n / (1 + (k_sips c)^n)"),
        _INVERSE_EXPONENT,
    )
    tends_to = "freundlich"
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * sigmoid(jnp.log(p["k"]) + p["n"] * jnp.log(c))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] / p["n"] * softplus(jnp.log(p["k"]) + p["n"] * jnp.log(c))

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array:
        return power_law_dissolved(total, dose * p["q_max"], p["n"], least, jnp.log(p["k"]))

    def guess(self, sketch: DataShape) -> Floats:
        return {**_saturating(sketch), "n": 1.0}

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        sips = _towards_freundlich_at_low_affinity(simpler, sketch)
        return {**sips, "k": sips["k"] ** sips["n"]}


class RedlichPeterson(AbstractIsotherm):
    """Linear at low c, a power law at high c; Langmuir at n = 1.

    q = q_scale k c / (1 + (k c)^n). It is empirical. It has no capacity unless n = 1, and passes through a maximum if n
    is above 1. Redlich and Peterson (1959).
    """

    equation: ClassVar[str] = "q = q_scale k c / (1 + (k c)^n)"
    parameters: ClassVar[Declared] = {"q_scale": _SCALE, "k": _AFFINITY, "n": _EXPONENT}
    derived = (
        Derived("a", "q_scale*k", "{q_per_c}", "of q = a c / (1 + b c^n)"),
        Derived("b", "k^n", "({per_c})^n", "of q = a c / (1 + b c^n)"),
    )
    can_fall = True
    tends_to = "freundlich"

    def loading(self, c: Scalar, p: Values) -> Scalar:
        log_kc = _log_kc(c, p)
        return p["q_scale"] * jnp.exp(log_kc - softplus(p["n"] * log_kc))

    def guess(self, sketch: DataShape) -> Floats:
        return {**_saturating(sketch, "q_scale"), "n": 0.95}

    def rises_until(self, p: Values) -> Scalar:
        return _peak(p, p["n"])

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats | None:
        return _towards_freundlich_at_high_affinity(simpler, sketch, rate=1 - simpler["n"])


class Toth(AbstractIsotherm):
    """Linear at low c and saturating at high c, with a wider knee as n falls; Langmuir at n = 1.

    q = q_max k c / (1 + (k c)^n)^(1/n). It assumes a spread of the sites' energies that is skewed towards the weak
    ones. Tóth (1971).
    """

    equation: ClassVar[str] = "q = q_max k c / (1 + (k c)^n)^(1/n)"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": _AFFINITY, "n": _EXPONENT}
    derived = (Derived("b", "k^(-n)", "({c})^n", "of q = q_max c / (b + c^n)^(1/n)"),)
    tends_to = "freundlich"
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return jnp.exp(jnp.log(p["q_max"]) - softplus(-p["n"] * _log_kc(c, p)) / p["n"])

    def guess(self, sketch: DataShape) -> Floats:
        return {**_saturating(sketch), "n": 0.8}

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats | None:
        # The log-log slope is 1/(1 + (k c)^n), which stops varying with c only as n -> 0.
        power = simpler["n"]
        if power >= 1:
            return None
        log_odds, log_gap = math.log(1 / power - 1), -math.log(1 - power)
        n = max(abs(log_odds), log_gap) / (_LARGEST_LOG - 20)
        log_c = math.log(sketch.c_mid)
        log_q_max = math.log(simpler["k"]) + power * log_c + log_gap / n
        return {"q_max": math.exp(log_q_max), "k": math.exp(log_odds / n - log_c), "n": n}


class Jovanovic(AbstractIsotherm):
    """One layer, approached exponentially.

    q = q_max (1 - exp(-k c)). It assumes equal sites, and allows for collisions between arriving and leaving molecules.
    Jovanović (1969).
    """

    equation: ClassVar[str] = "q = q_max (1 - exp(-k c))"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": _AFFINITY}
    tends_to = "henry"
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return -p["q_max"] * jnp.expm1(-p["k"] * c)

    def guess(self, sketch: DataShape) -> Floats:
        q_max = 1.1 * sketch.q_max
        return {"q_max": q_max, "k": -math.log1p(-sketch.q_mid / q_max) / sketch.c_mid}

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        return _towards_henry(simpler, sketch)


class JovanovicFreundlich(AbstractIsotherm):
    """Freundlich at low c, saturating exponentially; Jovanovic at n = 1.

    q = q_max (1 - exp(-(k c)^n)). It is Jovanović's layer on sites with a spread of energies. Quiñones and Guiochon
    (1996).
    """

    equation: ClassVar[str] = "q = q_max (1 - exp(-(k c)^n))"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": _AFFINITY, "n": _EXPONENT}
    tends_to = "freundlich"

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return -p["q_max"] * jnp.expm1(-jnp.exp(jnp.minimum(p["n"] * _log_kc(c, p), _NEGLIGIBLE)))

    def guess(self, sketch: DataShape) -> Floats:
        return {**Jovanovic().guess(sketch), "n": 1.0}

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        return _towards_freundlich_at_low_affinity(simpler, sketch)


class Moreau(AbstractIsotherm):
    """Pairs of sites whose guests attract (interaction above 1) or repel; Langmuir at 1, and again at 0.

    q = q_max (k c + interaction (k c)^2) / (1 + 2 k c + interaction (k c)^2). It assumes one layer, in which a molecule
    interacts only with its partner. Moreau and others (1991).
    """

    equation: ClassVar[str] = "q = q_max (k c + interaction (k c)^2) / (1 + 2 k c + interaction (k c)^2)"
    parameters: ClassVar[Declared] = {
        "q_max": _CAPACITY,
        "k": _AFFINITY,
        "interaction": ("", "factor by which a neighbour raises the affinity"),
    }

    def _log_odds(self, c: Scalar, p: Values) -> tuple[Scalar, Scalar]:
        """Of a pair with any guest against an empty one, and of a pair with two guests against one with one."""
        second = jnp.log(p["interaction"] / 2) + _log_kc(c, p)
        return math.log(2) + _log_kc(c, p) + softplus(second), second

    def loading(self, c: Scalar, p: Values) -> Scalar:
        first, second = self._log_odds(c, p)
        return p["q_max"] / 2 * sigmoid(first) * (1 + sigmoid(second))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] / 2 * softplus(self._log_odds(c, p)[0])

    def guess(self, sketch: DataShape) -> Floats:
        return {**_saturating(sketch), "interaction": 1.0}


def _filling(k: float, sketch: DataShape, potential: float) -> Floats:
    """For q = q_max exp(-k potential²), where `potential` is that of the sketch's middle."""
    return {"q_max": sketch.q_mid * math.exp(min(k * potential**2, _NEGLIGIBLE)), "k": k}


class DubininRadushkevich(AbstractIsotherm):
    """Pore filling, in the form customary for solutions. Its 1/c makes the curve depend on the unit of c.

    q = q_max exp(-k ln(1 + 1/c)^2). It assumes micropores that fill by volume, with a Gaussian spread of potentials.
    Dubinin and Radushkevich (1947).
    """

    equation: ClassVar[str] = "q = q_max exp(-k ln(1 + 1/c)^2)"
    parameters: ClassVar[Declared] = {"q_max": _CAPACITY, "k": _FILLING}
    derived = _ENERGIES

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * jnp.exp(-p["k"] * softplus(-jnp.log(c)) ** 2)

    def check_data(self, q_unit: str) -> list[Notice]:
        message = (
            "The 1/c of Dubinin-Radushkevich makes its fit and its energy change with the unit of c; the energy is "
            "customarily quoted for mol/L. dubinin_polanyi is the same in any unit."
        )
        return [Notice("depends_on_unit", message)]

    def knee(self, p: Values) -> Scalar:
        return 1 / jnp.expm1(jnp.minimum(p["k"] ** -0.5, _NEGLIGIBLE))

    def guess(self, sketch: DataShape) -> Floats:
        middle, top = math.log1p(1 / sketch.c_mid), math.log1p(1 / sketch.c_max)
        rise = max(math.log(sketch.q_max / sketch.q_mid), 0.1)
        return _filling(rise / max(middle**2 - top**2, 0.01 * middle**2), sketch, middle)


class DubininPolanyi(AbstractIsotherm):
    """Dubinin-Radushkevich with Polanyi's potential, which is the same in any unit. The pores are full at c_sat.

    q = q_max exp(-k ln(max(c_sat/c, 1))^2). It assumes micropores that fill by volume, with a Gaussian spread of
    potentials. Dubinin and Radushkevich (1947).
    """

    equation: ClassVar[str] = "q = q_max exp(-k ln(max(c_sat/c, 1))^2)"
    parameters: ClassVar[Declared] = {
        "q_max": _CAPACITY,
        "k": _FILLING,
        "c_sat": ("{c}", "solubility or vapour pressure; fix it if it is known"),
    }
    derived = _ENERGIES
    ranked_by = "c_sat"

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * jnp.exp(-p["k"] * jnp.maximum(jnp.log(p["c_sat"]) - jnp.log(c), 0.0) ** 2)

    def knee(self, p: Values) -> Scalar:
        return p["c_sat"]

    def guess(self, sketch: DataShape) -> Floats:
        c_sat = 5 * sketch.c_max
        middle = math.log(c_sat / sketch.c_mid)
        return {**_filling(sketch.slope / (2 * middle), sketch, middle), "c_sat": c_sat}


class Temkin(AbstractIsotherm):
    """A heat of adsorption that falls linearly with coverage. Negative below c = 1/k.

    q = q_scale ln(k c). It holds only at middling coverage. Temkin and Pyzhev (1940).
    """

    equation: ClassVar[str] = "q = q_scale ln(k c)"
    parameters: ClassVar[Declared] = {"q_scale": ("{q}", "loading gained for each factor e in c"), "k": _AFFINITY}
    derived = (Derived("a", "q_scale*log(k)", "{q}", "of q = a + q_scale ln c"),)
    starts_at_zero = False
    gentle = True

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_scale"] * _log_kc(c, p)

    def guess(self, sketch: DataShape) -> Floats:
        return {"q_scale": sketch.slope * sketch.q_mid, "k": math.exp(1 / sketch.slope) / sketch.c_mid}

    def zero(self, p: Values) -> Scalar:
        return 1 / p["k"]


class Khan(AbstractIsotherm):
    """Linear at low c, a power law at high c; Langmuir at n = 1.

    q = q_scale k c / (1 + k c)^n. It is empirical, and has no capacity unless n = 1. Khan, Ataullah and Al-Haddad
    (1997).
    """

    equation: ClassVar[str] = "q = q_scale k c / (1 + k c)^n"
    parameters: ClassVar[Declared] = {"q_scale": _SCALE, "k": _AFFINITY, "n": _EXPONENT}
    can_fall = True
    tends_to = "freundlich"

    def loading(self, c: Scalar, p: Values) -> Scalar:
        log_kc = _log_kc(c, p)
        return p["q_scale"] * jnp.exp(log_kc - p["n"] * softplus(log_kc))

    def guess(self, sketch: DataShape) -> Floats:
        return {**_saturating(sketch, "q_scale"), "n": 0.95}

    def rises_until(self, p: Values) -> Scalar:
        return _peak(p, 1.0)

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats | None:
        return _towards_freundlich_at_high_affinity(simpler, sketch, rate=1.0)


class Bet(AbstractIsotherm):
    """Many layers (Brunauer, Emmett and Teller), in the form for liquids. Infinite at c = 1/k2.

    q = q_max k1 c / ((1 - k2 c)(1 + (k1 - k2) c)). It assumes equal sites for the first layer, whose constant is `k1`,
    and one constant `k2` for all the layers above. Brunauer, Emmett and Teller (1938).
    """

    equation: ClassVar[str] = "q = q_max k1 c / ((1 - k2 c)(1 + (k1 - k2) c))"
    parameters: ClassVar[Declared] = {
        "q_max": ("{q}", "loading of one full layer"),
        "k1": ("{per_c}", "affinity of the first layer"),
        "k2": ("{per_c}", "affinity of the upper layers"),
    }
    derived = (
        Derived("c_sat", "1/k2", "{c}", "saturation concentration"),
        Derived("c_bet", "k1/k2", "", "BET constant"),
    )
    tends_to = "langmuir"
    ranked_by = "k1"

    def loading(self, c: Scalar, p: Values) -> Scalar:
        free = 1 - p["k2"] * c
        return p["q_max"] * sigmoid(jnp.log(p["k1"]) + jnp.log(c) - jnp.log(free)) / free

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return p["q_max"] * softplus(jnp.log(p["k1"]) + jnp.log(c) - jnp.log(1 - p["k2"] * c))

    def guess(self, sketch: DataShape) -> Floats:
        return {"q_max": 0.6 * sketch.q_max, "k1": 3 / sketch.c_mid, "k2": 0.4 / sketch.c_max}

    def pole(self, p: Values) -> Scalar:
        return 1 / p["k2"]

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        return {"q_max": simpler["q_max"], "k1": simpler["k"], "k2": math.exp(-_NEGLIGIBLE) / sketch.c_max}
