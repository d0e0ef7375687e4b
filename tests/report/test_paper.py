"""What a paper needs of a fit: the page of a grouped table, its figures, and a terminal that leads with the answer."""

import os
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx

import adsorb_jax as aj
from adsorb_jax import plots
from adsorb_jax.report.page.equations import typeset
from tests.cli.test_commands import document, run
from tests.report.test_page import CHROMIUM, words
from tests.tables.lab import C, affinity, by_scipy, langmuir, lines, noisy

LABEL = "../<b onclick=alert(1)>$\\frac$"
Q = [noisy(langmuir(C, 50, affinity(each)), turn=each) for each in (25, 45)]
MODELS = ["--model", "langmuir", "--model", "henry"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    rows = lines([LABEL] * 14, np.repeat([25, 45], 7), [*C, *C], np.concatenate(Q))
    (folder / "lab.csv").write_text("Solid,T (°C),Ce (mg/L),qe (mg/g)\n" + rows, "utf-8")
    outputs = ["--report", folder / "it.html", "--figures", folder / "figures"]
    run("fit", folder / "lab.csv", *MODELS, "--by", "Solid", "--by", "T (°C)", *outputs)
    return folder


def test_the_page_of_several_temperatures(folder):
    text = words(folder / "it.html")
    (q_max, _), (error, _) = by_scipy(langmuir, C, Q[0], [50, 0.05])
    assert f"{LABEL}, 25 {LABEL}, 45 Langmuir in play in play q max (mg/g) {q_max:.2f} ± {error:.2f}" in text
    for each in ("All groups", "Van ’t Hoff plot", "Isosteric heat", "standard state", "R²", "Clausius–Clapeyron"):
        assert each in text
    assert "<b onclick" not in (folder / "it.html").read_text("utf-8")


@pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH to open the page in")
def test_a_browser_sets_the_equations_and_a_phone_needs_no_scrolling_sideways(folder):
    with sync_playwright() as driver:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
        page = driver.chromium.launch(executable_path=CHROMIUM, chromium_sandbox=not is_root).new_page()
        page.set_viewport_size({"width": 360, "height": 800})
        page.goto((folder / "it.html").as_uri())
        top, bottom = (page.locator("mfrac > *").nth(each).bounding_box() for each in (0, 1))
        assert top["y"] + top["height"] <= bottom["y"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("script, [onclick]").count() == 0


def test_figures_stay_in_their_folder_and_replace_only_their_own(folder):
    files = {each.name: each.read_bytes() for each in (folder / "figures").iterdir()}
    assert sorted(each.name for each in folder.iterdir()) == ["figures", "it.html", "lab.csv"]
    assert all(name.replace("-", "").replace(".", "").isalnum() for name in files)
    starts = {suffix: files[f"all-groups-langmuir.{suffix}"][:4] for suffix in ("svg", "pdf", "png")}
    assert starts == {"svg": b"<?xm", "pdf": b"%PDF", "png": b"\x89PNG"}
    assert f"{LABEL}, 25" in "".join(ET.fromstring(files["all-groups-langmuir.svg"]).itertext())
    assert all(map(aj.plots.panels.is_ours, files.values()))
    (folder / "figures" / "residuals.png").write_bytes(b"a photograph")
    command = ["fit", folder / "lab.csv", "--model", "henry", "--where", "T (°C)=25", "--figures", folder / "figures"]
    assert "--force" in run(*command, status=2)
    assert (folder / "figures" / "residuals.png").read_bytes() == b"a photograph"


def test_rivals_residuals_share_a_scale_and_the_legend_is_off_the_data():
    study = aj.load_table({"Ce (mg/L)": C, "qe (mg/g)": Q[0]}, models=["langmuir", "henry"])
    fitted, figure = aj.fit(study).models, plots.residuals(study)
    best, worse = (np.sum(each.get_ydata() ** 2) for each in figure.axes[0].lines[-2:])
    assert worse / best == approx(fitted["henry"].objective / fitted["langmuir"].objective)
    assert fitted["henry"].r_squared["q"] == approx(1 - fitted["henry"].objective / (7 * Q[0].var()))
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert axes.get_legend().get_window_extent().y1 < axes.xaxis.label.get_window_extent().y0
    assert axes.get_xlabel() == "Cₑ (mg/L)"


def test_the_terminal_opens_with_the_verdict_and_keeps_the_rest_for_a_flag(folder):
    one = [folder / "lab.csv", *MODELS, "--where", "T (°C)=25"]
    brief = run("fit", *one)
    assert brief.splitlines()[:2] == ["In play: langmuir.", "Rejected: henry."]
    assert "henry: q = k c" not in brief
    assert "henry: q = k c" in run("fit", *one, "--details")
    assert list(document("fit", *one)["models"]) == ["langmuir", "henry"]
    assert run("fit", folder / "lab.csv", *MODELS).startswith("25: langmuir survives.\n45: langmuir survives.\n")


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("q = q_max k c / (1 + k c)", "q=[qmaxKLC|1+KLC]"),
        ("y = a/b*c - (d + e)^(-1/m)", "y=[a|b]C−(d+e)−[1|m]"),
        ("y = (a + b) (c + d) / 2", "y=[(a+b)(C+d)|2]"),
        ("y = a / b c", "y = a / b c"),
        ("y = <img>", "y = <img>"),
    ],
)
def test_an_equation_is_set_as_it_reads_or_else_left_as_text(equation, expected):
    def read(node):
        parts = [read(each) for each in node]
        return f"[{'|'.join(parts)}]" if node.tag == "mfrac" else (node.text or "") + "".join(parts)

    assert read(ET.fromstring(typeset("langmuir", equation))) == expected
