"""Each fault, made in a copy of the example: exit status 2, one message that names it, and the files untouched."""

import pytest
from typer.testing import CliRunner

from adsorb_jax.cli.commands import app

KHAN = 'isotherm = "khan"'
SPACE = 'c0 = { min = 1, max = 1000, points = 200, scale = "log" }'
STUDY_FAULTS = [
    ("format = 1", "format = 2", ["format", "2"]),
    ("format = 1", "format = 1\nformat", ["not valid TOML", "format"]),
    ("[noise]", "[nosie]", ["nosie", "'noise'"]),
    ("replicates =", "replicate =", ["data.replicate", "'replicates'"]),
    ('"condition"', '"conditon"', ["data.replicates", "conditon", "'condition'"]),
    ('"runs.csv"', '"run.csv"', ["run.csv", "does not exist"]),
    ('"runs.csv"', "3", ["data.file", "3"]),
    ('"runs.csv"', '"runs.csv"\nwhere = { condition = "I9" }', ["where", "I9"]),
    ('"runs.csv"', '"runs.csv"\nwhere = { replicate = 1 }', ["no replicates of ce"]),
    ('"runs.csv"', '"runs.csv"\nwhere = { condition = "I1", replicate = [1, 2] }', ["too few rows", "langmuir"]),
    ('"ce_mg_l"', '"ce_mg"', ["data.columns.ce", "'ce_mg'", "ce_mg_l"]),
    ('ce = "ce_mg_l"', 'ce = "ce"', ["no column", "'ce'"]),
    ('c0 = "c0_mg_l"', 'c0 = "c0"', ["no column 'c0'"]),
    ('c0 = "c0_mg_l"', 'co = "c0_mg_l"', ["data.columns", "'co'"]),
    ('"c0_mg_l"', '{ formula = "c0_mg_l.real" }', ["data.columns.c0", "c0_mg_l.real"]),
    ('"c0_mg_l"', '{ formula = "2*stock" }', ["data.columns.c0", "'stock'"]),
    ('"c0_mg_l"', '{ formula = "1/(replicate - 1)" }', ["row 2", "1/(replicate - 1)"]),
    ('"ce_mg_l"', '{ column = "ce_mg_l", unit = "kg" }', ["data.columns.ce", "'kg'"]),
    ('"ce_mg_l"', '{ column = "ce_mg_l", count = 3 }', ["data.columns.ce", "variance"]),
    ('unit = "mL"', 'unit = "mg"', ["data.columns.volume", "'mg'"]),
    ('unit = "mL"', 'unit = "mils of it"', ["data.columns.volume", "mils of it"]),
    ('unit = "mL"', 'units = "mL"', ["data.columns.volume.units", "'unit'"]),
    ('"50 mL"', '"50 kg"', ["conditions.volume", "'kg'"]),
    ('"50 mL"', '"fifty"', ["conditions.volume", "fifty"]),
    ('"50 mL"', '"50,5 mL"', ["conditions.volume", "50,5 mL"]),
    ('"50 mL"', "nan", ["conditions.volume", "nan"]),
    ('"50 mL"', "[1, 2]", ["conditions.volume", "list"]),
    ('"50 mg"', '"50 mL"', ["conditions.mass", "'mL'"]),
    ('"50 mg"', '"-50 mg"', ["conditions.mass", "-50 mg"]),
    ('mass = "50 mg"', "", ["planned run", "'mass'"]),
    ('mass = "50 mg"', 'mass = "50 mg"\ntemperature = 313', ["conditions", "temperature"]),
    ('"pooled"', '"poled"', ["noise.kind", "poled", "'pooled'"]),
    ('"pooled"', '"known"', ["noise", "sd"]),
    ('"pooled"', '"known"\nsd = { ce = -1 }', ["noise.sd.ce", "-1"]),
    ('"pooled"', '"known"\nsd = { q = 1 }', ["noise.sd", "'q'"]),
    ('"pooled"', '"pooled"\nsd = { ce = 1 }', ["noise", "sd"]),
    ("[noise]", "[fit]\nadequacy_level = 5\n[noise]", ["fit.adequacy_level", "5"]),
    (KHAN, 'isotherm = "kahn"', ["models.khan", "kahn", "'khan'"]),
    (KHAN, 'isoterm = "khan"', ["models.khan", "isoterm", "'isotherm'"]),
    (KHAN, "", ["models.khan", "'isotherm'"]),
    (f'kind = "batch_equilibrium"\n{KHAN}', f'kind = "batch"\n{KHAN}', ["models.khan", "'batch'"]),
    (f'kind = "batch_equilibrium"\n{KHAN}', f'knd = "isotherm"\n{KHAN}', ["models.khan", "knd", "'kind'"]),
    (KHAN, KHAN + "\nparameters = { q_max = 3 }", ["models.khan.parameters.q_max", "q_scale"]),
    (KHAN, KHAN + "\nparameters = { k = -3 }", ["models.khan.parameters.k", "-3"]),
    (KHAN, KHAN + '\nparameters = { k = "3 mg" }', ["models.khan.parameters.k", "'mg'"]),
    (KHAN, KHAN + "\nparameters = { k = { min = 3, max = 1 } }", ["models.khan.parameters.k", "min"]),
    (KHAN, KHAN + "\nparameters = { k = { value = 5, max = 1 } }", ["models.khan.parameters.k", "5"]),
    (KHAN, KHAN + "\nparameters = { k = { sd = 1 } }", ["models.khan.parameters.k", "value"]),
    (KHAN, KHAN + "\nparameters = { k = { vale = 1 } }", ["models.khan.parameters.k.vale", "'value'"]),
    ('"schwaab_2008"', '"schwab"', ["design.criterion", "schwab"]),
    ("z = 0", 'models = ["kan"]', ["design.models", "'kan'"]),
    ("z = 0", "runs = 0", ["design.runs", "0"]),
    (SPACE, "", ["design.space"]),
    (SPACE, "c0 = { min = 9, max = 1 }", ["design.space.c0", "9"]),
    (SPACE, "c0 = { min = -1, max = 1 }", ["design.space.c0", "-1"]),
    (SPACE, 'c0 = { min = 0, max = 1, scale = "log" }', ["design.space.c0", "log"]),
    (SPACE, "c0 = { min = 1 }", ["design.space.c0", "max"]),
    (SPACE, "c0 = []", ["design.space.c0", "empty"]),
    (SPACE, SPACE + "\nmass = [1]\ndose = [1]", ["design.space.mass", "does not change"]),
]
DATA_FAULTS = [
    ("16.05339", "<LOD", ["runs.csv, row 3, column 'ce_mg_l'", "<LOD"]),
    ("0.0511", "-0.0511", ["runs.csv, row 12, column 'mass_g'", "-0.0511"]),
    ("0.0511", "", ["row 12, column 'mass_g'", "empty"]),
    ("50.0213", "0", ["row 12, column 'volume_ml'", "above zero"]),
    ("16.05339", "16,05339", ["row 3", "7 cells"]),
]


def refusal(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1
    return result.stderr


@pytest.mark.parametrize(
    ("name", "old", "new", "named"),
    [("study.toml", *fault) for fault in STUDY_FAULTS] + [("runs.csv", *fault) for fault in DATA_FAULTS],
    ids=lambda each: each[-30:] if isinstance(each, str) else "",
)
def test_fault(tartrazine, name, old, new, named):
    target = tartrazine.parent / name
    assert old in target.read_text("utf-8")
    target.write_text(target.read_text("utf-8").replace(old, new, 1), "utf-8")
    before = {path: path.read_bytes() for path in tartrazine.parent.iterdir()}
    message = refusal("design", tartrazine, "--json")
    assert all(word in message for word in named), message
    assert {path: path.read_bytes() for path in tartrazine.parent.iterdir()} == before


def test_faults_in_the_arguments(tartrazine, tmp_path):
    folder = tartrazine.parent
    assert "nowhere.toml does not exist" in refusal("fit", tmp_path / "nowhere.toml")
    assert "is a folder" in refusal("fit", folder)
    assert "needs a value for q_max, k" in refusal("simulate", tartrazine)
    assert "would be overwritten" in refusal("example", "tartrazine", folder)
    assert "'tartrazine'" in refusal("example", "tartrazin", tmp_path / "new")
    assert "FOLDER" in refusal("example", "tartrazine")
    assert "'isotherm'" in refusal("models", "isoterm")
