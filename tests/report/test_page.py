import hashlib
import html
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx

import adsorb_jax as aj
from adsorb_jax import plots
from tests.cli.test_commands import run

STORED = Path(__file__).parents[1] / "stored" / "format_1"
MARKUP = "<img src=x onerror=alert(1)>[red]$\\frac$"
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def words(path):
    return " ".join(
        html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.S)).split()
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Path(shutil.copytree(STORED, tmp_path_factory.mktemp("pages") / "flasks"))


@pytest.fixture(scope="module")
def study(folder):
    return aj.load_study(folder / "study.toml")


@pytest.fixture(scope="module")
def of_a_table(folder):
    """The command of a chemist with a spreadsheet, whose header holds markup."""
    rows = [f"{row},50,100,a" for row in (folder / "runs.csv").read_text().splitlines()[1:]]
    (folder / "lab.csv").write_text("\n".join([f"C0 (mg/L),Ce (mg/L),V (mL),m (mg),{MARKUP}", *rows]))
    models = ["--model", "langmuir", "--model", "henry"]
    return folder / "lab.html", run("fit", folder / "lab.csv", *models, "--report", folder / "lab.html")


def test_a_page_opens_with_the_verdict_and_ends_with_what_repeats_it(of_a_table, folder):
    text = words(of_a_table[0])
    stated = re.search(r"Only Langmuir survives.* q max = (\S+) ± \S+ mg/g: well determined.*? c0 = \S+ mg/L", text)
    assert float(stated[1]) == approx(
        aj.load_result(STORED / "fit.json").models["langmuir"].parameters["q_max"].value, 0.01
    )
    assert stated.end() < text.index("Data and fitted curves")
    for each in ("Residuals", "Joint confidence regions", "Profiles", "Hurvich, C. M."):
        assert each in text
    assert "were proposed" not in text
    assert "<mfrac>" in of_a_table[0].read_text("utf-8")
    assert hashlib.sha256((folder / "lab.csv").read_bytes()).hexdigest() in text


def test_markup_stays_text_in_the_page_and_the_terminal(of_a_table):
    page, printed = of_a_table
    assert MARKUP in printed
    assert MARKUP in words(page)
    assert "<img src=x" not in page.read_text("utf-8")


@pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH to open the page in")
def test_a_browser_shows_the_page_with_no_error_and_no_request(of_a_table):
    with sync_playwright() as driver:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
        browser = driver.chromium.launch(executable_path=CHROMIUM, chromium_sandbox=not is_root)
        for width in (1280, 360):
            page, events = browser.new_page(viewport={"width": width, "height": 800}), []
            for kind in ("console", "pageerror", "dialog"):
                page.on(kind, lambda event, events=events: events.append(str(event)))
            page.on("request", lambda request, events=events: events.append(request.url))
            page.goto(of_a_table[0].as_uri())
            assert [each for each in events if not each.startswith("data:")] == [of_a_table[0].as_uri()]
            pictures = page.evaluate("[...document.images].map(each => each.naturalWidth)")
            assert len(pictures) > 4
            assert min(pictures) > 0
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_verdict_does_not_trust_a_parameter_that_the_profile_leaves_open(tmp_path):
    study = aj.load_study(
        {
            "noise": {"kind": "known", "sd": {"q": 0.2}},
            "models": {MARKUP: {"kind": "isotherm", "isotherm": "langmuir"}},
        },
        data={"c": [1, 2, 3, 4, 5], "q": [1.1, 2.0, 2.9, 3.9, 4.7]},
    )
    aj.write_report(tmp_path / "it.html", study, aj.fit(study))
    assert re.search(
        r"q_max = [^:]*: not to be trusted, since at 95 % the data show only that it is above",
        words(tmp_path / "it.html"),
    )


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        (["design"], "The criterion over the design space"),
        (["sweep", "--out", "sweep"], "The best of 20 candidates"),
        (["simulate"], "Simulated responses"),
        (["predict"], "confidence band of each curve"),
        (["sample", "--out", "draws", "--method", "laplace"], "The posterior of langmuir"),
    ],
)
def test_every_command_writes_a_page_and_saves_its_result(folder, monkeypatch, command, shown):
    monkeypatch.chdir(folder)
    run(*command, "study.toml", "--report", "it.html", "--save", "it.json")
    assert shown in words(folder / "it.html")
    assert "<img alt" in (folder / "it.html").read_text("utf-8")
    assert type(aj.load_result("it.json")) is type(aj.load_result(f"{command[0]}.json"))


@pytest.mark.parametrize("option", [["--save", "runs.csv"], ["--report", "page.pdf"], ["--report", "none/page.html"]])
def test_an_output_that_would_lose_data_or_fail_is_refused_before_the_work(folder, monkeypatch, option):
    monkeypatch.chdir(folder)
    assert option[1] in run("fit", "study.toml", *option, status=2)
    assert (folder / "runs.csv").read_bytes() == (STORED / "runs.csv").read_bytes()


def test_the_curve_drawn_is_the_fitted_isotherm_through_the_flasks_loadings(study, tmp_path):
    q_max, k = (each.value for each in aj.fit(study).models["langmuir"].parameters.values())
    figure = plots.curves(study)
    data, curve = (each.get_xydata().T for each in figure.axes[0].lines)
    c0, ce = np.loadtxt(STORED / "runs.csv", delimiter=",", skiprows=1).T
    assert data == approx(np.stack([ce, (c0 - ce) * 0.5]))
    assert curve[1] == approx(q_max * k * curve[0] / (1 + k * curve[0]), rel=1e-6)
    for suffix, start in (("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")):
        figure.savefig(tmp_path / f"fit.{suffix}")
        assert (tmp_path / f"fit.{suffix}").read_bytes().startswith(start)


def test_flasks_whose_volume_is_computed_are_drawn_on_the_isotherms_axes():
    mass, ce = np.array([0.1, 0.2, 0.4]), np.array([60.0, 31.0, 9.0])
    study = {
        "data": {"columns": {"mass": "mass", "ce": "ce"}},
        "conditions": {"c0": 100},
        "computed": {"volume": "0.05 - mass/100"},
        "models": {"langmuir": {"kind": "batch_equilibrium", "isotherm": "langmuir"}},
    }
    drawn = plots.curves(aj.load_study(study, data={"mass": mass, "ce": ce})).axes[0].lines[0].get_xydata().T
    assert drawn == approx(np.stack([ce, (100 - ce) * (0.05 - mass / 100) / mass]))


def test_residuals_profiles_and_regions_agree_with_the_fit(study):
    model = aj.fit(study, profile=True).models["langmuir"]
    assert np.sum(plots.residuals(study).axes[0].lines[-1].get_ydata() ** 2) == approx(model.objective)
    q_max, profile = model.parameters["q_max"], plots.profiles(study).axes[0].lines[0].get_xydata().T
    assert np.interp([q_max.profile_low, q_max.profile_high], *profile) == approx([3.841, 3.841], rel=0.05)
    ellipse = plots.regions(study).axes[0].lines[1].get_xdata()
    assert np.ptp(ellipse) / 2 == approx(q_max.stderr * np.sqrt(5.991), rel=1e-3)


def test_the_criterion_peaks_at_the_proposal_and_the_equivalence_curve_at_one(study, folder):
    proposal = aj.design(study)
    c0, efficiency = plots.criterion(study, proposal).axes[0].lines[0].get_xydata().T
    assert (c0[efficiency.argmax()], efficiency.max()) == approx((proposal.runs[0].conditions["c0"], 1), rel=1e-3)
    text = (folder / "study.toml").read_text().replace('criterion = "d"', 'criterion = "d"\nruns = "continuous"')
    (folder / "continuous.toml").write_text(text)
    weighed = aj.load_study(folder / "continuous.toml")
    assert plots.equivalence(weighed, aj.design(weighed)).axes[0].lines[0].get_ydata().max() == approx(1, abs=2e-4)


def test_a_rehearsal_is_drawn_and_saved(folder, tmp_path):
    rules = '[campaign]\ncampaigns = 20\nmax_runs = 2\ntarget_error = 0.04\nstrategies = ["even"]\n'
    (folder / "rehearsal.toml").write_text((folder / "study.toml").read_text() + rules)
    study = aj.load_study(folder / "rehearsal.toml")
    result = aj.campaign(study)
    drawn = plots.outcomes(result).axes[0].lines[0].get_ydata()
    assert drawn.tolist() == [100 * each.right for each in result.strategies["even"]]
    aj.write_report(tmp_path / "it.html", study, result)
    assert "How the strategies end" in words(tmp_path / "it.html")
    result.save(tmp_path / "it.json")
    assert aj.load_result(tmp_path / "it.json") == result
