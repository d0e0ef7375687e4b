import re
import shlex
from pathlib import Path

import pandas as pd

from tests.cli.test_commands import edit, run

TEXT = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, flags=re.DOTALL)


def test_the_tutorial_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (fit, design), (widest, noise) = (shlex.split(each)[1:] for each in blocks("sh")), blocks("toml")
    Path("flasks.csv").write_text(*blocks("text"))
    assert "Ce is the response" in run(*fit)

    study = Path("study.toml")
    study.write_text(study.read_text().replace("max = 150.0\n", widest) + noise)
    assert "to tell" in run(*design)
    sheet = pd.read_csv("round2.csv")
    assert sheet["C0 (mg/L)"].iloc[-1] > 150

    sheet.fillna({"Ce (mg/L)": sheet["C0 (mg/L)"].iloc[-1] - 93}).to_csv("round2.csv", index=False)
    edit(study, 'file = "flasks.csv"', 'file = "round2.csv"')
    assert re.search("Rejected: .*freundlich", run("design", study))
