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
    "ratio": r"c(t|e|ef+|out|f)?/c(0|o|i|in|inf|feed|f)|a(bs)?t?/a(bs)?[0o]|(relative|normali[sz]ed)concentration",
    "outlet": rf"{_CONC}(ef+|effluent|efluente|out|outlet|exit|saida)|(effluent|outlet|exit)({_CONC})?",
    "c0": rf"{_CONC}(0|o|i|in|ini|init|initial|inicial|inf|feed|inlet)|initial{_CONC}(c0)?",
    "ce": rf"{_CONC}{_AT_EQUILIBRIUM}(ce)?|{_AT_EQUILIBRIUM}(conc|concentration)(ce)?",
    "ct": rf"{_CONC}t",
    "c": _CONC,
    "p": r"(p|(absolute|equilibrium)?pressure|pressao(absoluta|deequilibrio)?)(e|eq|abs)?|fugacity",
    "relative_p": r"p/p[0o]|relativepressure(p/p[0o])?|pressaorelativa(p/p[0o])?|p/ps(at)?|prel"
    r"|pressurerelative|aw|wateractivity(aw)?|atividadedeagua|e?rh|relativehumidity",
    "qe": rf"q(e|eq)|equilibrium({_TAKEN_UP})(qe)?|({_TAKEN_UP})(qe|noequilibrio|atequilibrium)",
    "qt": rf"qt|({_TAKEN_UP})qt",
    "q": rf"q|{_TAKEN_UP}|amount(excess|absolute|net)|(equilibrium)?moisture(content)?|emc",
    "time": r"t|(contact|elapsed)?timet?|tempo(decontato)?",
    "volume": r"v|vol|(solution|liquid)?volume((of|de|da)?(solution|solucao))?|vsol",
    "mass": rf"[mw]|(mass|massa|weight|peso)({_SOLID})?|{_SOLID}(mass|weight)|mads",
    "dose": rf"m/v|{_DOSE}",
    "throughput": r"v(ef+|t)|bv|(numberof)?bedvolumes|throughput(volume)?",
    "flow": r"flow(rate)?q?|vazao|q",
    "length": r"bed(height|depth|length)[zhl]?|alturadoleito",
    "diameter": r"(bed|column)diameter",
    "absorbance": r"abs|absorbance|absorbancia|absorvancia|od|opticaldensity",
    "dilution": r"dilution(factor)?|timesdiluted|dil|df|(fatorde)?diluicao",
}
_PATTERNS = {name: re.compile(pattern) for name, pattern in _NAMES.items()}
_CONCENTRATIONS = ("mg/L", "mmol/L", "meq/L", "ppm")
_LOADINGS = ("mg/g", "mmol/g", "mL/g", "mg/m^2", "mmol/m^2", "mg/mL", "mmol/mL", "meq/g")
_UNITS = {
    **dict.fromkeys(("c0", "ce", "ct", "outlet"), _CONCENTRATIONS),
    "c": (*_CONCENTRATIONS, "kPa"),
    "p": ("kPa",),
    **dict.fromkeys(("relative_p", "ratio"), ("%",)),
    **dict.fromkeys(("absorbance", "dilution"), ()),
    "throughput": ("L",),
    "flow": ("mL/min",),
    **dict.fromkeys(("length", "diameter"), ("cm",)),
    **dict.fromkeys(("qe", "qt", "q"), _LOADINGS),
    "time": ("min",),
    "volume": ("L",),
    "mass": ("g",),
    "dose": ("g/L",),
}
_TAG = re.compile(r"(?:r|rep|replicate|replicata|replica|repeticao|trial|run|ensaio)?(\d{1,2})|([abc])")
_MEASURED = re.compile(r"\b(exp|experimental|obs|measured|medid[oa]|mean|avg|average|m[eé]di[oa])\b\.?", re.IGNORECASE)
_WORKED_OUT = re.compile(
    r"log|ln|1/|calc|fit|model|pred|s\.?d\b|std|desv|err|%|\^|²|\w/[qc]|sqrt|√|theor|simul"
    r"|langmuir|freundlich|sips|temkin|toth|\bp[fs]o\b|pseudo|elovich|thomas|yoon",
    re.IGNORECASE,
)
_SATURATION = re.compile(r"p[0o]|psat|saturationpressure|pressuresaturation|pressaodesaturacao")
_POWER = re.compile(r"\s*(\^|\*\*|[²³½]|1/2|0?[.,]5)")
_STANDARD_STATE = re.compile(r"[(\[]STP[)\]]|[@,]? ?\bSTP\b")
_WAVELENGTH = re.compile(
    r"(?i)^(abs\w*?|od|a(?=[ _]?[2-9]\d\d\b))[ _.]*[(\[]?(?:at |@ ?|λ ?= ?)?[2-9]\d\d ?(nm)?[)\]]?"
)
_SPECIES = re.compile(r"(?:^|(?<=/))\[[A-Z][\w+-]{0,9}\]")  # as in [A]/[A]0
_UNIT_OF_TIME = re.compile(r"(?i)min|mins|minut[eo]s|hours|hrs?|horas|seconds|secs?|segundos|days|dias")
_PURE = ("relative_p", "ratio", "absorbance", "dilution")
# A header in words has one of each set, and none of the last.
_PHRASES = [
    ("c0", "concentration conc concentracao", "initial inicial starting feed inlet influent", ""),
    ("outlet", "concentration conc concentracao", "outlet effluent efluente exit saida", ""),
    ("ce", "concentration conc concentracao", "equilibrium equilibrio final residual supernatant", "solid sorbed"),
    ("ct", "concentration conc concentracao", "time t remaining", "solid sorbed"),
    ("qe", "adsorbed sorbed uptake loading capacity qe", "equilibrium equilibrio qe", "maximum max"),
    ("q", "adsorbed sorbed uptake loading capacity", "", "maximum max catalyst time volume"),
    ("qt", "adsorbed sorbed uptake loading capacity", "time t qt", "maximum max"),
    ("c0", "c0", "", "ce ct"),
    ("c", "concentration conc concentracao", "", "salt nacl buffer catalyst adsorbent stock solid h2o2 acid"),
    ("throughput", "volume", "effluent efluente treated eluted cumulative throughput passed", ""),
    ("time", "time tempo", "", "residence retention contact half"),
    ("time", "time tempo", "contact contato", "bed"),
    ("dose", "dose dosage", "", "uv"),
    ("mass", "mass weight massa peso dose dosage amount", "", "molar molecular gain change loss dye solute final"),
    ("volume", "volume", "", "pore bed sample aliquot void"),
]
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


def words_of(header: str) -> list[str]:
    """Those outside its brackets, without accents or capitals."""
    return [word for each in re.split(r"[\W_]+", _BRACKETS.sub("", header)) if (word := folded(each))]


def is_of_a_mixture(header: str) -> bool:
    """Whether it names a component's share or, as a record of several components does, its loading."""
    return bool(re.match(r"(?i)(mole? )?fraction\b|[xy]_\w|loading of ", header))


def is_nitrogen(gas: str | None) -> bool:
    return bool(re.fullmatch(r"n2|(di)?nitrogen(io)?", folded(gas or "")))


def is_saturation(header: str) -> bool:
    """Whether it names the saturation pressure, p0."""
    return bool(
        _SATURATION.fullmatch(folded(re.sub(r"(?i)[(\[].*|[ ]?[/_,] ?([khm]?pa|m?bar|torr|mmhg)$", "", header)))
    )


def suits(quantity: str, unit: str) -> bool:
    return any(units.compatible(unit, each) for each in _UNITS.get(quantity, ()))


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
        rest = re.sub(r"(?i)^(in|em) ", "", rest.strip(" _,/:.-"))
        cuts = [each.start() for each in re.finditer(r"[ _,]", rest)]
        halves = [(rest, ""), *((rest[:at], rest[at + 1 :]) for at in cuts)]
        splits = [each for first, second in halves for each in ((second, first), (first, second))]
    for note, tag in splits:
        written = note.strip(" _,/-–") or stated
        written = stated if stated and bracketed and not units.as_written(written or "") else written  # Time (h:mm)
        unit = units.as_written(written) if written and quantity not in ("absorbance", "dilution") else None
        if (folded(tag) and _replicate(tag) is None) or (unit and not suits(quantity, unit)):
            continue
        if unit or not note or bracketed:
            return Meaning(quantity, unit, None if unit or quantity in _PURE else written, _replicate(tag))
    return None


def _is_usual(unit: str) -> bool:
    """Any word may be some unit, as mass is a milliarcsecond times a second."""
    usual = ("g", "L", "min", "kPa", "K", "cm")
    return "/" in unit or unit in ("ppm", "ppb", "mM") or any(units.compatible(unit, each) for each in usual)


def unit_of(header: str, stated: str | None) -> tuple[str | None, str | None]:
    """The unit of any header; or else what stands in its place."""
    header = _STANDARD_STATE.sub(" ", narrowed(header[-_LONGEST:])).strip()
    bracketed = _BRACKETS.search(header)
    if note := stated or (bracketed and bracketed[1]):
        unit = units.as_written(note)
        return unit, None if unit else note
    tails = (header[each.end() :] for each in re.finditer(r"(?i)_|, | / | in |(?<=\w\w)/(?=\w)", header))
    return next((unit for unit in map(units.as_written, tails) if unit and _is_usual(unit)), None), None


def worked_out(header: str) -> bool:
    """Whether a column looks computed from the measurements: a logarithm, a fitted value, an error."""
    return bool(_WORKED_OUT.search(_BRACKETS.sub("", header)))


def could_be_a_concentration(header: str, stated: str | None) -> bool:
    unit, _ = unit_of(header, stated)
    return not worked_out(header) and unit is not None and suits("ce", unit) and unit != "%"


@lru_cache(4096)
def by_name(header: str, stated: str | None = None) -> Meaning | None:
    """Of a header that is a quantity's name, with nothing but a unit and a replicate's number."""
    header = re.sub(r"^(mean|avg|average|m[eé]dia)\W+", "", narrowed(header), flags=re.IGNORECASE)
    header = _WAVELENGTH.sub("abs ", re.sub(r"(?i)(?<=[cq])\(t\)", "t", header))
    header = _SPECIES.sub("C", header)
    if len(header) > _LONGEST or is_saturation(header):
        return None
    if _UNIT_OF_TIME.fullmatch(header):
        return Meaning("time", units.as_written(header))
    is_gas, header = bool(_STANDARD_STATE.search(header)), _STANDARD_STATE.sub(" ", header).strip()
    for cut in range(len(header), 0, -1):
        name, rest = header[:cut], header[cut:]
        if not name[-1].isalnum() or (rest[:1].isalpha() and not _MEASURED.match(rest)) or re.search(r"[(\[%]", name):
            continue
        quantities = [each for each, pattern in _PATTERNS.items() if pattern.fullmatch(folded(name))]
        if quantities and _POWER.match(rest):
            return None
        quantities += ["mass"] * ("dose" in quantities)  # a dose in grams
        quantities += ["q"] * (is_gas and folded(name) in ("v", "va", "volume"))
        for quantity in quantities:
            found = _after_the_name(quantity, rest, stated)
            # T with no unit is as likely a temperature.
            if found and not (name == "T" and found.unit is None):
                return found
    return None


def _by_words(header: str, unit: str | None, note: str | None) -> Meaning | None:
    words = set(words_of(header))
    for quantity, *needed, barred in _PHRASES:
        named = all(words & set(each.split()) for each in needed if each) and not words & set(barred.split())
        if named and (suits(quantity, unit) if unit else not note) and unit != "%":
            return Meaning(quantity, unit, certain=bool(needed[1]))
    return None


@lru_cache(4096)
def meaning_of(header: str, stated: str | None = None) -> Meaning | None:
    """`stated` is from a row of units."""
    found = by_name(header, stated)
    if found or len(header) > _LONGEST or worked_out(header) or is_saturation(header):
        return found
    unit, note = unit_of(header, stated)
    if found := _by_words(header, unit, note):
        return found
    for quantity in ("time", "p", "q"):
        if unit and suits(quantity, unit) and (quantity != "q" or re.search(r"/k?g$", unit)):
            return Meaning(quantity, unit, certain=False)
    return None
