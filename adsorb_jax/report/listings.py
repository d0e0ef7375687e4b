"""Simulations, examples and the catalogue of models, for the terminal."""

from typing import TYPE_CHECKING

from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import heading, number

if TYPE_CHECKING:
    from adsorb_jax.results.fit import SimulationResult
    from adsorb_jax.verbs.catalogue import Catalogue, KindInfo
    from adsorb_jax.verbs.devices import Machine
    from adsorb_jax.verbs.example import ExampleCopy, ExampleList


def print_simulation(page: Page, result: "SimulationResult") -> None:
    for label, model in result.models.items():
        page.title(f"{label}: {model.equation}")
        rows = [[number(value, 6) for value in row.values()] for row in model.rows]
        page.table([heading(*item) for item in model.units.items()], rows, words=())
        page.warn(model.warnings)
    page.warn(result.warnings)


def print_examples(page: Page, result: "ExampleList") -> None:
    page.table(["example", "what it shows"], list(result.examples.items()), words=(0, 1))
    page.say("Write one with: adsorb-jax example NAME FOLDER")


def print_copy(page: Page, result: "ExampleCopy") -> None:
    page.say(f"Wrote {result.study}. Next: adsorb-jax design {result.study}")


def _kind(page: Page, name: str, kind: "KindInfo") -> None:
    page.say(f"{name}: {kind.description}", "bold")
    for key, option in kind.options.items():
        page.say(f"Option {key}: {option.description}" + (f" ({', '.join(option.choices)})" if option.choices else ""))
    if not kind.variants:
        return
    first = kind.variants[0].quantities
    common = {key: each for key, each in first.items() if all(v.quantities.get(key) == each for v in kind.variants)}
    sections = [("Quantities", common)] + [
        (
            f"{', '.join(e for e in variant.options.values() if isinstance(e, str)) or name}: {variant.equation}",
            {key: each for key, each in variant.quantities.items() if key not in common},
        )
        for variant in kind.variants
    ]
    for title, quantities in sections:
        page.title(title)
        rows = [[key, each.role, each.unit, each.description] for key, each in quantities.items()]
        if rows:
            page.table(["name", "role", "unit", "meaning"], rows, words=range(4))


def print_catalogue(page: Page, result: "Catalogue", in_full: bool) -> None:
    if in_full:
        for name, kind in result.kinds.items():
            _kind(page, name, kind)
        return
    rows = [[name, ", ".join(kind.options), kind.description] for name, kind in result.kinds.items()]
    page.table(["kind", "options", "what it predicts"], rows, words=range(3))
    page.say("For equations, quantities and units: adsorb-jax models KIND")


def print_machine(page: Page, result: "Machine") -> None:
    page.say(f"Devices ({result.platform}): {', '.join(result.devices)}")
    if known := [f"{each / 1e9:.0f} GB" for each in result.card_bytes if each]:
        page.say(f"Memory of the cards: {', '.join(known)}. A chunk of work takes up to a quarter.")
    page.say(f"Cores: {result.cores}")
    page.say(f"Fits, searches and sampling: on the {result.small_work.upper()}")
    page.say(f"Sweeps, rehearsals, bootstraps and designs over many draws: on the {result.wide_work.upper()}")
    page.say(
        "A card repays only work that is wide. --device cpu or --device gpu sends all of a command's work one way."
        if result.card_bytes
        else "JAX finds no GPU. For NVIDIA's, install the extra `cuda` or `cuda13`; wide work then goes to the cards."
    )
    page.say(f"Precision: {result.precision} (rough first guesses and the screening of polymerizations use float32)")
    held = f"{result.cached_programs:,} programs, {result.cached_bytes / 2**20:,.0f} MB"
    page.say(f"Cache: {result.cache} ({held})" if result.cache else "Cache: off")
