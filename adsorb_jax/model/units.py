"""Units, which stop at the boundary: text in, plain factors out."""

import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from adsorb_jax.errors import InputError
from adsorb_jax.execution import cache as disk

if TYPE_CHECKING:
    import pint

Numbers = TypeVar("Numbers", bound=Any)

_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−–·⋅.º˚", "-0123456789--   °°")
# A name with an optional one-digit power, an operator, or the 1 of "1/min". pint would evaluate
# any arithmetic, and takes "2 g" or "9**9**9" as a unit.
_TOKEN = re.compile(r"\s*(?:((?:[^\W\d]|[%°])+)(?:\s*(?:\^|\*\*)\s*(?=[-\d]))?(-?\d(?!\d))?|(1?\s*/|[*()]))")
_LONGEST = 60
_MISREAD = {"gr": "g", "grs": "g", "gm": "g", "hs": "h"}  # by pint, as grains and hectoseconds
# pint counts a revolution as 2π, which would make 300 rpm 1,885 a minute.
_TURNS = {"rpm": "(1/min)", "rps": "(1/s)", **dict.fromkeys(("rev", "revolution", "revolutions", "turn"), "count")}
_DEFINED = ("ppb = 1e-9", "equivalent = [equivalents] = eq = Eq")
_BY_WEIGHT = re.compile(r"\bwt\.? ?-?%|% ?\(?(?:w/w|wt\b\.?)\)?", re.IGNORECASE)
_STANDARD_STATE = re.compile(r"[(\[,]?\s*\b(STP|CNTP)\b[)\]]?")
_MOLAR_VOLUME = "22.41396954 L/mol"  # of an ideal gas at 0 °C and 1 atm
_IN_WORDS = {
    **{"milligram": "mg", "microgram": "ug", "gram": "g", "kilogram": "kg", "millimole": "mmol", "mole": "mol"},
    **{"litre": "L", "liter": "L", "millilitre": "mL", "milliliter": "mL", "hour": "h", "minute": "min", "second": "s"},
}
_SPELLINGS = {
    **_MISREAD,
    **dict.fromkeys(("grams", "grama", "gramas"), "g"),
    **{each.lower(): each for each in ("mg", "g", "kg", "mL", "L", "uL", "mmol", "min", "kPa", "bar", "torr", "atm")},
    **dict.fromkeys(("mins", "minutes", "minuto", "minutos"), "min"),
    **dict.fromkeys(("hr", "hrs", "hours", "hora", "horas"), "h"),
    **dict.fromkeys(("sec", "secs", "seconds", "seg", "segundos"), "s"),
    **dict.fromkeys(("days", "dia", "dias"), "day"),
    **{word + plural: short for word, short in _IN_WORDS.items() for plural in ("", "s")},
    "h": "h",
    "cm": "cm",
    "mcg": "ug",
    "cc": "mL",
}


@dataclass(frozen=True)
class Conversion:
    """From one unit to another. Differences, such as a standard deviation, take `scale` alone."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Numbers) -> Numbers:
        return values * self.scale + self.offset


@cache
def _registry() -> "pint.UnitRegistry[float]":
    import pint  # a study in default units never waits for it

    home = disk.folder()
    try:
        registry: pint.UnitRegistry[float] = pint.UnitRegistry(cache_folder=home and home / "units")
    except Exception:  # the folder is read-only, or a file in it is damaged
        registry = pint.UnitRegistry()
    for definition in _DEFINED:
        registry.define(definition)
    return registry


def _tidied(unit: str) -> str:
    return _BY_WEIGHT.sub("%", _STANDARD_STATE.sub("", unit.replace("℃", "°C"))).strip()


def _spelt_for_pint(unit: str) -> str | None:
    """What follows a slash after a space or a dot divides too, as in J/mol K, unless it has a negative power."""
    text = _tidied(unit).translate(_SUPERSCRIPTS).strip()
    words, position, divides = list[str](), 0, [False]
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or len(text) > _LONGEST:
            return None
        name, power, operator = token.groups()
        if name:
            name = _TURNS.get(name.lower()) or _MISREAD.get(name) or _known_as(name)
            words += ["/"] * (divides[-1] and words[-1][-1] not in "/*(" and not (power or "").startswith("-"))
        elif operator in "()":
            divides = [*divides, False] if operator == "(" else divides[:-1] or [False]
        else:
            divides[-1] = operator != "*"
        words.append(operator or (f"{name}**{power}" if power else name))
        position = token.end()
    return " ".join(words)


def _known_as(name: str) -> str:
    """A spelling such as Torr, only where pint has no meaning for it."""
    usual = _SPELLINGS.get(name.lower(), name)
    return usual if usual != name and name not in _registry() else name


@cache
def _parse(unit: str) -> "pint.Unit | None":
    spelt = _spelt_for_pint(unit)
    if spelt is None:
        return None
    try:
        return _registry().parse_units(spelt)
    except Exception:  # pint's parser raises a dozen unrelated types on malformed text
        return None


def is_unit(text: str) -> bool:
    return _parse(text) is not None


def as_written(text: str) -> str | None:
    """The unit that a header or a row of units means, spelt as this module reads it; None if it is none."""
    text = _tidied(text).replace("º", "°").replace("˚", "°")
    text = re.sub(r"^(\w{1,4}) +[A-Z][\w+-]* */", r"\1/", text) if "/" in text else text  # mg P/L
    text = re.sub(r"\s+", " ", text)
    text = re.sub(r"[_ ]per[_ ]|_", "/", text.replace("–", "-"))
    text = re.sub(r"[^\W\d]+", lambda word: _SPELLINGS.get(word[0].lower(), word[0]), text).removesuffix(".")
    text = re.sub(r"\s*/\s*", "/", text)
    # pint would take the whole of a header such as qe (mg/g) for a product of units.
    if text and is_unit(text) and not re.search(r"\w\s*\(", text):
        halves = None if text.endswith("M") else split_ratio(text)
        return "/".join(halves).replace("**", "^") if halves else text
    return None


def _parsed(unit: str) -> "pint.Unit":
    parsed = _parse(unit)
    if parsed is None:
        raise InputError(f"'{unit}' is not a known unit. Write units like mg/L, mL, g/cm^3 or 1/min.")
    return parsed


def compatible(first: str, second: str) -> bool:
    if first == second:
        return True
    one, other = _parse(first), _parse(second)
    return one is not None and other is not None and one.dimensionality == other.dimensionality


def require_kind(name: str, unit: str, examples: tuple[str, ...]) -> None:
    """Refuse a unit that measures something else than all of `examples`."""
    if unit not in examples and _parsed(unit).dimensionality not in [
        _parsed(example).dimensionality for example in examples
    ]:
        like = ", ".join(example for example in examples if example)
        raise InputError(f"'{unit}' is not a unit of {name}. Use one like {like}.")


def conversion(source: str, target: str) -> Conversion:
    """The function from numbers in the unit `source` to numbers in `target`. Unlike units raise an `InputError`."""
    if source == target:
        return Conversion()
    if _parse(target) is None:
        raise InputError(f"'{source}' cannot be converted to {target}. Give a bare number in that unit.")
    for gas, other, power in ((source, target, -1), (target, source, 1)):
        if _STANDARD_STATE.search(gas) and not compatible(gas, other):
            amount = _registry().Quantity(_MOLAR_VOLUME) ** power * _parsed(source)
            if amount.is_compatible_with(_parsed(target)):
                return Conversion(float(amount.m_as(_parsed(target))))
    if _parsed(source).dimensionality != _parsed(target).dimensionality:
        wanted = f"Use a unit like {target}." if target else "Give a bare number."
        raise InputError(f"'{source}' cannot be converted to {target or 'a pure number'}. {wanted}")
    zero, one = (_registry().convert(value, _parsed(source), _parsed(target)) for value in (0.0, 1.0))
    turns, angles = (
        [bool(re.search(e, unit.lower())) for unit in (source, target)] for e in (r"\b(rp[ms]|rev)", r"\brad")
    )
    one *= (2 * np.pi) ** (turns[0] * angles[1] - turns[1] * angles[0])
    # pint reaches 1000 mL/L through metres, and arrives at 1000.0000000000001.
    return Conversion(float(f"{one - zero:.{12 if zero else 15}g}"), zero)


def as_typed(values: Any) -> Any:
    """A number or a vector, without the noise of a round trip that turns 50 mg into 50.00000000000001."""
    return [as_typed(each) for each in values] if np.ndim(values) else float(f"{values:.14g}")


def split_ratio(unit: str) -> tuple[str, str] | None:
    """The two halves of a unit such as mg/L, mg L⁻¹ or mM; None if it is not a simple ratio."""
    if simple := re.fullmatch(r"\s*([^\s/()*.·⋅]+)\s*/\s*([^\s/()*.·⋅]+)\s*", unit):
        return simple[1], simple[2]
    if molar := re.fullmatch(r"([mµμunp]?)M", unit.strip()):
        return f"{molar[1]}mol", "L"
    product = re.fullmatch(r"(\S+) (?:\* )?(\S+)\*\*-(\d)", _spelt_for_pint(unit) or "")
    if product:
        return product[1], product[2] + ("" if product[3] == "1" else f"^{product[3]}")
    return None


def split_concentration(name: str, unit: str) -> tuple[str, str]:
    """The amount and the volume in the unit of the concentration `name`."""
    if unit.lower() in ("ppm", "ppb"):
        raise InputError(
            f"'{unit}' could be a share by mass or by moles. In water, write mg/L for ppm and ug/L for ppb."
        )
    require_kind(name, unit, ("mg/L", "mmol/L", "meq/L"))
    halves = split_ratio(unit)
    if halves is None:
        raise InputError(f"Write the unit of {name}, '{unit}', as an amount per volume, like mg/L.")
    return halves


def require_loading(unit: str) -> None:
    """Raise an `InputError` unless this is a unit of loading, such as mg/g."""
    require_kind("q", unit, ("mg/g", "mmol/g", "mg/mL", "mmol/mL", "mL/g", "mg/m^2", "mmol/m^2", "meq/g", "meq/mL"))


def _grouped(unit: str) -> str:
    return f"({unit})" if re.search(r"[/*\s.·⋅]", unit) else unit


def reciprocal(unit: str) -> str:
    return ratio("", unit)


def ratio(top: str, bottom: str) -> str:
    """The unit `top` per `bottom`, cancelled where a chemist would: (mg/g)/(mg/L) is L/g."""
    if not bottom:
        return top
    upper, lower = split_ratio(top), split_ratio(bottom)
    if not top:
        return f"{lower[1]}/{lower[0]}" if lower else f"1/{_grouped(bottom)}"
    if upper and lower and upper[0] == lower[0]:
        return f"{lower[1]}/{upper[1]}"
    return f"{_grouped(top)}/{_grouped(bottom)}"
