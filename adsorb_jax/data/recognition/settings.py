"""Headers and labels that name how a run was made: its temperature, its pH, its adsorbent."""

import re

from adsorb_jax.data.amounts import UNIT, unit_written
from adsorb_jax.data.cells import narrowed
from adsorb_jax.data.recognition.headers import words_of

_TEMPERATURE = re.compile(
    r"(?:(?:bath|solution|set)[ _])?(temp(?:erature|eratura)?\.?|T)(?:(?: in |[\s_,/(\[]+)(.*?)[)\]]?|([°º].))?", re.I
)
_TEMPERATURE_UNITS = {"k": "K", "kelvin": "K", "f": "°F", "°f": "°F"}
_SETTING = re.compile(
    r"ph|adsorbente?|adsorvente|sorbent|material|soil|solo|carbon|biochar|resina?|catalyst|treatment|tratamento|salt"
    r"|nacl|ionic|salinity|agitation|stirring|shaking|rpm|size|mesh|dye|corante|solute|adsorbate|adsorptive|gas|metal"
    r"|compound|solvent|branch|curve"
)
_COUNTER = re.compile(
    r"rep|replic\w+|repeat|repeti\w+|index|trial|ensaio|run|n|no|nr|num|number|id|point|step|sample|amostra|flask|frasco"
    r"|tube|vial|well|row|order|date|notes?|comments?|obs|remarks?|recipe|unnamed"
)
# A value in a header, as in "qt 25 mg/L", "Ce (T = 298 K)" or "pH 4".
LEVEL = re.compile(
    rf"(?:\b(?:at|em|a) |@ ?)?(?:(?<![a-z])(?:C[0o₀i]|T|Q|m|Z|H|dose) ?= ?)?(?<![^\W_])(?<![\^.,-])"
    rf"(?P<amount>(?P<number>[0-9]+(?:[.,][0-9]+)?)[ _]?(?P<unit>{UNIT}))(?![^\W_])"
    r"|(?<![^\W_])(?P<ph>pH[ _]?=? ?[0-9]+(?:[.,][0-9]+)?)",
    re.IGNORECASE,
)


def temperature_unit(header: str, stated: str | None = None) -> str | None:
    """None if the header names no temperature, and empty if it gives no unit."""
    found = _TEMPERATURE.fullmatch(narrowed(header))
    if found is None:
        return None
    note = (stated or found[2] or found[3] or "").strip()
    if not note:
        return None if found[1] == "t" else ""
    unit = _TEMPERATURE_UNITS.get(note.lower()) or unit_written(note)
    return unit if unit in ("K", "°C", "°F") else None


def is_setting(header: str) -> bool:
    words = words_of(header)
    measured = {"final", "equilibrium", "eq", "mass", "volume", "index", "amount", "adsorbed", "removal", "removed"}
    return any(map(_SETTING.fullmatch, words)) and not measured & set(words)


def is_counter(header: str) -> bool:
    """Whether it only numbers or annotates the rows."""
    words = words_of(header)
    return any(map(_COUNTER.fullmatch, words)) or not words
