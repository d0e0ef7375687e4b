"""The manual holds every public name, and its code prints what it shows."""

import ast
import importlib
import re
from decimal import Decimal

import pytest
import typer

import adsorb_jax as aj
from adsorb_jax.cli.commands import app
from adsorb_jax.model import factory, registry
from adsorb_jax.study.schema import design, sections
from adsorb_jax.study.schema.values import AbstractSection
from tools import manual

PAGES = {
    page.relative_to(manual.ROOT / "docs").as_posix(): page.read_text("utf-8")
    for page in manual.ROOT.glob("docs/**/*.md")
}
CODE = " ".join(re.findall(r"```.*?```|`[^`\n]+`|^::: \S+$", "\n".join(PAGES.values()), re.DOTALL | re.MULTILINE))
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def missing(names, text=CODE):
    assert len(names) > 0
    return sorted(set(names) - set(re.findall(r"--[\w-]+|\w+", text)))


@pytest.mark.parametrize(
    "module",
    ["adsorb_jax", "adsorb_jax.core", "adsorb_jax.plots", "adsorb_jax.toolkit", "transport", "kinetics.polymerization"],
)
def test_every_public_name_is_in_the_reference(module):
    reference = "\n".join(text for name, text in PAGES.items() if name.startswith("reference/"))
    listed = re.findall(rf"^::: {module}\.(\w+)$|^\| `(\w+)`", reference, re.MULTILINE)
    assert missing(importlib.import_module(module).__all__, " ".join(map("".join, listed))) == []


def test_every_command_and_flag_is_in_the_manual():
    commands = typer.main.get_command(app).commands
    flags = {
        flag for command in commands.values() for each in command.params for flag in each.opts if flag.startswith("--")
    }
    assert missing({*commands, *flags}) == []


def test_every_study_key_kind_and_analysis_is_in_the_manual():
    tables = [each for module in (sections, design) for each in vars(module).values() if isinstance(each, type)]
    keys = {key for each in tables if issubclass(each, AbstractSection) for key in each.model_fields}
    options = {key for kind in registry.names("models") for key in registry.load("models", kind).options}
    named = {
        name for group in ("models", "analyses", "isotherms", "temperature_laws") for name in registry.names(group)
    }
    assert missing({*keys, *options, *named, *factory.COMMON_KEYS}) == []


def test_every_warning_code_and_status_has_a_remedy():
    sources = [
        path for package in ("adsorb_jax", "transport", "kinetics") for path in (manual.ROOT / package).rglob("*.py")
    ]
    calls = [
        node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Call)
    ]
    made = [
        each.args[0] for each in calls if each.args and ast.unparse(each.func).lower().rpartition(".")[2] == "notice"
    ]
    codes = {each.value for each in made if isinstance(each, ast.Constant)} | {each.label for each in aj.Status if each}
    rows = re.findall(r"^\| (`.*?`) \| .+ \| .+ \|$", PAGES["warnings.md"], re.MULTILINE)
    assert missing(codes | {"mesh_error"}, " ".join(rows)) == []
    assert set(re.findall(r"\w+", " ".join(rows))) - codes == {"mesh_error"}


@pytest.mark.parametrize("script", manual.SCRIPTS, ids=lambda script: script.name)
def test_an_example_page_is_its_script(script):
    page = script.with_suffix(".md").read_text("utf-8")
    assert manual.with_outputs(manual.page_of(script), manual.shown(page)) == page


@pytest.mark.parametrize("page", manual.pages(), ids=lambda page: page.relative_to(manual.ROOT).as_posix())
def test_the_python_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    for found, shown in zip(manual.printed(text), manual.shown(text), strict=True):
        assert NUMBER.sub("#", found).split() == NUMBER.sub("#", shown).split()
        for one, other in zip(NUMBER.findall(found), NUMBER.findall(shown), strict=True):
            last_digit = 10.0 ** Decimal(other).as_tuple().exponent
            assert float(one) == pytest.approx(float(other), rel=1e-4, abs=1.01 * last_digit * ("." in other))
