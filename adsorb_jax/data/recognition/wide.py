"""Curves that stand side by side, each under its temperature, its concentration or its adsorbent."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from adsorb_jax.data.amounts import split_amount
from adsorb_jax.data.recognition.columns import Column, numeric_columns
from adsorb_jax.data.recognition.headers import Meaning, by_name, is_of_a_mixture, meaning_of, worked_out
from adsorb_jax.data.recognition.settings import LEVEL, temperature_unit
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing
from adsorb_jax.model import units

_RESPONSES = {"ce", "ct", "c", "outlet", "ratio", "absorbance", "qe", "qt", "q"}
_TOKEN = re.compile(r"[(\[][^)\]]*[)\]]|[^\s_(\[]+")
_OF_ONE_CURVE = re.compile(
    r"(?i)\b(exp|experimental|obs|measured|mean|avg|average|m[eé]dia|max|min|initial|final|blank|diluted|corrected|raw)\b"
)
_HEADERS = {"K": "temperature", "mg/L": "C0", "mmol/L": "C0", "mL/min": "flow", "g": "mass", "cm": "bed height"}
_STEMS = {"uptake": "q", "isotherm": "q", "batch_equilibrium": "Ce", "breakthrough": "C", "reaction_order": "C"}


class Wide(NamedTuple):
    """As the keys of [data.curves]. Columns are numbered from 1."""

    header: str
    labels: list[str]
    columns: dict[str, list[int]]


def _tidied(text: str) -> str:
    text = re.sub(r"[,;]\s*(?=[)\]])|(?<=[(\[])\s*[,;]\s*", "", text)
    return " ".join(re.sub(r"[(\[]\s*[)\]]|_ | _", " ", text).split()).strip(" _,;:@-–")


def _at_a_level(header: str) -> tuple[str, str] | None:
    """The header without the values in it, and those."""
    levels = [f"{e['number']} {e['unit']}" if e["amount"] else e["ph"] for e in LEVEL.finditer(header)]
    return (_tidied(LEVEL.sub(" ", header)), ", ".join(levels)) if levels else None


def _with_a_name(header: str, stated: str | None, counts: bool) -> tuple[str, str] | None:
    """The same for words before, after or within a known header, as in "qt biochar (mg/g)".

    With `counts`, the numbers after this quantity's headers run 1, 2, 3, and so are those of replicates.
    """
    own = by_name(header, stated)
    if own and (counts or not own.replicate) and not own.note:
        return None
    tokens = list(_TOKEN.finditer(header))
    for length in range(1, len(tokens)):
        for first, last in zip(tokens, tokens[length - 1 :], strict=False):
            stem = _tidied(f"{header[: first.start()]} {header[last.end() :]}")
            label = re.sub(r"^(of|on|for|de) ", "", header[first.start() : last.end()].strip("()[] -–:,"))
            found = by_name(stem, stated)
            is_rest = found and not found.note and (counts or not found.replicate)
            if (
                is_rest
                and label
                and not ("/" in label and units.as_written(label))
                and not (worked_out(label) or _OF_ONE_CURVE.search(label))
            ):
                return stem, label
    return None


def _captions(table: Table, places: Sequence[int]) -> list[str]:
    """A merged cell's text stands in its first column."""
    filled = [(place, each) for place, each in enumerate(table.captions) if each]
    if len(filled) == len(places):
        return [each for _, each in filled]
    return [next((each for start, each in reversed(filled) if start <= place), "") for place in places]


def _split(table: Table, columns: Sequence[Column], experiment: str | None) -> dict[int, tuple[str, str]]:
    """The stem and the label of each column that has both."""
    found, alike = {}, defaultdict(list)
    over_all = next((each for each in table.captions if (m := meaning_of(each)) and m.quantity in _RESPONSES), None)
    for each in columns:
        stated = table.stated_unit_at(each.place)
        own = each.meaning and each.meaning.quantity
        tags = {e.meaning.replicate or 1 for e in columns if e.meaning and e.meaning.quantity == own}
        parts = _at_a_level(each.header) or _with_a_name(each.header, stated, max(tags, default=0) <= len(tags))
        if parts is None and not each.meaning and (over_all or experiment) and not worked_out(each.header):
            parts = "", each.header
        if parts and not meaning_of(parts[0], stated) and re.fullmatch(r"([(\[].*[)\]])?", parts[0]):
            name = over_all or _STEMS.get(experiment or "", "")
            parts = f"{name} {parts[0]}".strip() if name else "", parts[1]
        if parts:
            found[each.place] = parts
        elif each.meaning:
            alike[re.sub(r"\.\d+$", "", each.header)].append(each.place)  # as pandas numbers them
    for header, places in alike.items():
        labels = _captions(table, places)
        if all(labels) and not any(worked_out(e) or _OF_ONE_CURVE.search(e) or by_name(e) for e in labels):
            levels = [_at_a_level(each) for each in labels]
            labels = [level[1] if level and not level[0] else e for level, e in zip(levels, labels, strict=True)]
            found |= {place: (header, label) for place, label in zip(places, labels, strict=True)}
    return found


def _header(labels: Sequence[str], meanings: Sequence[Meaning], table: Table, given: Collection[str]) -> str:
    """What the labels are values of, where their unit tells and no column holds it already."""
    unit = {found[1] if (found := split_amount(each)) else None for each in labels}
    name = next((e for like, e in _HEADERS.items() if all(u and units.compatible(u, like) for u in unit)), "curve")
    in_time = any(each.quantity in ("time", "throughput") for each in meanings)
    if name == "temperature":
        return "curve" if any(temperature_unit(each) is not None for each in table.headers) else name
    known = {*given, *(each.quantity for each in meanings)}
    if in_time and unit == {"g/L"} and "c0" in known and not known & {"dose", "mass"}:
        return "dose"
    own = meaning_of(name)
    is_new = own and all(each.quantity != own.quantity for each in meanings)
    return name if in_time and is_new and "g/L" not in unit else "curve"  # g/L is as likely a dose


def side_by_side(table: Table, chosen: Collection[int], experiment: str | None, given: Collection[str]) -> Wide | None:
    """`chosen` are the places of the columns that the user named, and `given` the conditions that they stated."""
    columns = numeric_columns(table)
    if sum(is_of_a_mixture(each.header) for each in columns) > 2 or any(each.header[:2] == "y_" for each in columns):
        return None
    by_stem: dict[str, dict[int, str]] = defaultdict(dict)
    for place, (stem, label) in _split(table, [e for e in columns if e.place not in chosen], experiment).items():
        tagged = meaning_of(stem, table.stated_unit_at(place))
        if tagged and tagged.replicate:
            stem = next((each for each in by_stem if (m := meaning_of(each)) and m[:2] == tagged[:2]), stem)
        by_stem[stem][place] = label
    several = {stem: own for stem, own in by_stem.items() if len(set(own.values())) > 1}
    meanings = {stem: meaning_of(stem, table.stated_unit_at(min(own))) for stem, own in several.items()}
    responses = [stem for stem, each in meanings.items() if each and each.quantity in _RESPONSES]
    if not responses:
        if "" in several and not any(each.meaning and each.meaning.quantity in _RESPONSES for each in columns):
            raise InputError(
                f"{table.source} has curves side by side, under {listing(several[''].values())}, but does not say what "
                "they are of. Give --experiment uptake or isotherm for amounts adsorbed, or --experiment reaction or "
                'breakthrough for concentrations; and their unit, as in --unit "q=mg/g" or --unit "c=mg/L".'
            )
        return None
    labels = list(several[responses[-1]].values())
    stacked = {}
    for stem, own in several.items():
        places = {label: [place for place, each in own.items() if each == label] for label in labels}
        if meanings[stem] and all(places.values()):
            # One column of times may serve a curve's several replicates.
            stacked[stem] = [
                places[label][labels[:count].count(label) % len(places[label])] + 1
                for count, label in enumerate(labels)
            ]
    repeated = defaultdict(list)
    for each in (each for each in columns if each.meaning and not any(each.place + 1 in e for e in stacked.values())):
        repeated[each.header].append(each.place + 1)
    stacked |= {header: places for header, places in repeated.items() if len(places) == len(labels)}
    stacked = dict(sorted(stacked.items(), key=lambda item: item[1]))
    known = [each for each in (*meanings.values(), *(e.meaning for e in columns)) if each]
    return Wide(_header(labels, known, table, given), labels, stacked)
