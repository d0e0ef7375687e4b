"""What a header says: which quantity, in which unit, and which replicate."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from adsorb_jax.data.cells import narrowed
from adsorb_jax.model import units

_CONC = r"(c|conc|concentration|concentracao)"
_AT_EQUILIBRIUM = r"(e|eq|equilibrium|(de|no|em)?equilibrio|f|final|residual)"
_SOLID = r"(of|de|do)?(adsorbent|adsorvente|sorbent|solid|solido|resin|resina)"
_DOSE = rf"({_SOLID})?(dose|dosage|dosagem)({_SOLID})?"
_TAKEN_UP = (
    r"loading|uptake|amount|adsorption|adsorbed|sorbed|(amount|quantity|volume|v|n|q)(ads|adsorbed)|adsorbedamount"
    r"|(adsorption|sorption)?capacity|x/m|adsorcao|adsorvid[oa]|(quantidade|volume)adsorvid[oa]"
    r"|capacidade(deadsorcao|adsortiva)?"
)
# Over the header's letters and digits, without accents or capitals.
_NAMES = {
    "c0": rf"{_CONC}(0|o|i|in|ini|init|initial|inicial)|initial{_CONC}(c0)?",
    "ce": rf"{_CONC}{_AT_EQUILIBRIUM}(ce)?|{_AT_EQUILIBRIUM}(conc|concentration)(ce)?",
    "ct": rf"{_CONC}t",
    "c": _CONC,
    "p": r"(p|(absolute|equilibrium)?pressure|pressao(absoluta|deequilibrio)?)(e|eq|abs)?",
    "relative_p": r"p/p[0o]|relativepressure(p/p[0o])?|pressaorelativa(p/p[0o])?",
    "qe": rf"q(e|eq)|equilibrium({_TAKEN_UP})(qe)?|({_TAKEN_UP})(qe|noequilibrio|atequilibrium)",
    "qt": rf"qt|({_TAKEN_UP})qt",
    "q": rf"q|{_TAKEN_UP}",
    "time": r"t|(contact|elapsed)?timet?|tempo(decontato)?",
    "volume": r"v|vol|(solution|liquid)?volume((of|de|da)?(solution|solucao))?|vsol",
    "mass": rf"[mw]|(mass|massa|weight|peso)({_SOLID})?|{_SOLID}(mass|weight)|mads",
    "dose": rf"m/v|{_DOSE}",
}
_PATTERNS = {name: re.compile(pattern) for name, pattern in _NAMES.items()}
_CONCENTRATIONS = ("mg/L", "mmol/L", "meq/L", "ppm")
_LOADINGS = ("mg/g", "mmol/g", "mL/g", "mg/m^2", "mmol/m^2", "mg/mL", "mmol/mL", "meq/g")
_UNITS = {
    **dict.fromkeys(("c0", "ce", "ct"), _CONCENTRATIONS),
    "c": (*_CONCENTRATIONS, "kPa"),
    "p": ("kPa",),
    "relative_p": (),
    **dict.fromkeys(("qe", "qt", "q"), _LOADINGS),
    "time": ("min",),
    "volume": ("L",),
    "mass": ("g",),
    "dose": ("g/L",),
}
_TAG = re.compile(r"(?:r|rep|replicate|replicata|replica|repeticao|trial|run|ensaio)?(\d{1,2})|([abc])")
_MEASURED = re.compile(r"\b(exp|experimental|obs|measured|medid[oa]|mean|avg|average|m[eé]di[oa])\b\.?", re.IGNORECASE)
_WORKED_OUT = re.compile(r"log|ln|1/|calc|fit|model|pred|s\.?d\b|std|desv|err|%|\^|²|\w/[qc]", re.IGNORECASE)
_SATURATION = re.compile(r"p[0o]|psat|saturationpressure|pressaodesaturacao")
_POWER = re.compile(r"\s*(\^|\*\*|[²³½]|1/2|0?[.,]5)")
_NO_LOADING = re.compile(r"abs|remo[vcç]|effic|efici|\bph\b|area|área|signal|intens|temp", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[](.*)[)\]]")
_LONGEST = 100


class Meaning(NamedTuple):
    quantity: str
    unit: str | None
    note: str | None = None  # what stands where a unit would, but is not one
    replicate: int | None = None
    certain: bool = True  # by its name, and not by its unit alone


def folded(text: str) -> str:
    return re.sub(r"[^a-z0-9/]", "", unicodedata.normalize("NFKD", text).casefold())


def _suits(quantity: str, unit: str) -> bool:
    return any(units.compatible(unit, each) for each in _UNITS[quantity])


def _replicate(text: str) -> int | None:
    found = _TAG.fullmatch(folded(text))
    return None if found is None else int(found[1]) if found[1] else "abc".index(found[2]) + 1


def _after_the_name(quantity: str, rest: str, stated: str | None) -> Meaning | None:
    """`rest` may hold a unit and a replicate's number, in either order, and nothing else."""
    rest = _MEASURED.sub("", rest.replace("_", " _ ")).replace(" _ ", "_")
    bracketed = _BRACKETS.search(rest)
    if bracketed:
        note, tag = bracketed[1].strip(), rest[: bracketed.start()] + rest[bracketed.end() :]
        if both := re.fullmatch(r"(.*)[)\]]\s*[(\[](.*)", note):
            note, tag = both.groups() if _replicate(both[2]) else both.groups()[::-1]
        if _replicate(note) is not None and not folded(tag):
            note, tag = "", note
        splits = [(note, tag.replace("/", ""))]
    else:
        rest = rest.strip(" _,/:.-")
        cuts = [each.start() for each in re.finditer(r"[ _,]", rest)]
        halves = [(rest, ""), *((rest[:at], rest[at + 1 :]) for at in cuts)]
        splits = [each for first, second in halves for each in ((second, first), (first, second))]
    for note, tag in splits:
        written = note.strip(" _,/-–") or stated
        unit = units.as_written(written) if written else None
        if (folded(tag) and _replicate(tag) is None) or (unit and not _suits(quantity, unit)):
            continue
        if unit or not note or bracketed:
            return Meaning(quantity, unit, None if unit or quantity == "relative_p" else written, _replicate(tag))
    return None


def unit_of(header: str, stated: str | None) -> tuple[str | None, str | None]:
    """The unit of any header; or else what stands in its place."""
    header = narrowed(header[-_LONGEST:])
    bracketed = _BRACKETS.search(header)
    if note := stated or (bracketed and bracketed[1]):
        unit = units.as_written(note)
        return unit, None if unit else note
    tails = (header[each.end() :] for each in re.finditer(r"_|, | / ", header))
    return next(filter(None, map(units.as_written, tails)), None), None


def worked_out(header: str) -> bool:
    """Whether a column looks computed from the measurements: a logarithm, a fitted value, an error."""
    return bool(_WORKED_OUT.search(_BRACKETS.sub("", header)))


def could_be_a_loading(header: str) -> bool:
    return not worked_out(header) and not _NO_LOADING.search(header)


def could_be_a_concentration(header: str, stated: str | None) -> bool:
    unit, _ = unit_of(header, stated)
    return not worked_out(header) and unit is not None and _suits("ce", unit) and unit != "%"


@lru_cache(4096)
def meaning_of(header: str, stated: str | None = None) -> Meaning | None:
    """`stated` is from a row of units."""
    header = re.sub(r"^(mean|avg|average|m[eé]dia)\W+", "", narrowed(header), flags=re.IGNORECASE)
    header = re.sub(r"(?i)(?<=[cq])\(t\)", "t", header)
    if len(header) > _LONGEST or _SATURATION.fullmatch(folded(_BRACKETS.sub("", header))):
        return None
    for cut in range(len(header), 0, -1):
        name, rest = header[:cut], header[cut:]
        if not name[-1].isalnum() or (rest[:1].isalpha() and not _MEASURED.match(rest)) or re.search(r"[(\[%]", name):
            continue
        quantities = [each for each, pattern in _PATTERNS.items() if pattern.fullmatch(folded(name))]
        if quantities and _POWER.match(rest):
            return None
        for quantity in [*quantities, *["mass"] * ("dose" in quantities)]:  # a dose in grams
            found = _after_the_name(quantity, rest, stated)
            # T with no unit is as likely a temperature.
            if found and not (name == "T" and found.unit is None):
                return found
    unit, _ = unit_of(header, stated)
    for quantity in ("time", "p", "q") if unit and not worked_out(header) else ():
        if unit and _suits(quantity, unit) and (quantity != "q" or re.search(r"/k?g$", unit)):
            return Meaning(quantity, unit, certain=False)
    return None
