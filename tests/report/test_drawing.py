from adsorb_jax.report.analyses import print_analysis
from adsorb_jax.report.layout import Terminal
from adsorb_jax.results.analysis import AnalysisResult, ResultTable


def drawn(capsys, rows, curve):
    print_analysis(Terminal(), AnalysisResult("any", {"it": ResultTable("Title", rows, {"x": "min"}, curve)}, []))
    lines = capsys.readouterr().out.splitlines()
    return lines, [line.partition("|")[2] for line in lines if "|" in line]


def test_curves_run_unbroken_between_their_points(capsys):
    lines, cells = drawn(
        capsys, [{"x": 0, "up": 0.0, "down": 3.0}, {"x": 10, "up": 3.0, "down": 0.0}], ["x", "up", "down"]
    )
    assert (cells[0][0], cells[0][-1], cells[-1][0], cells[-1][-1]) == ("o", "*", "*", "o")
    assert {place for row in cells for place, mark in enumerate(row) if mark == "*"} == set(range(len(cells[0])))
    assert [line.split()[0] for line in lines if "|" in line and line[:10].strip()] == ["3", "2", "1", "0"]
    assert [line.split() for line in lines[-3:]] == [["0", "5", "10"], ["x", "(min)"], ["*", "up", "o", "down"]]
    assert max(map(len, lines)) <= 80


def test_a_missing_value_leaves_a_gap_and_a_flat_curve_is_drawn(capsys):
    _, cells = drawn(capsys, [{"x": x, "y": None if x == 2 else -1.0} for x in range(5)], ["x", "y"])
    assert len(cells[0].split()) == 2


def test_with_nothing_to_draw_the_rows_are_shown(capsys):
    lines, cells = drawn(capsys, [{"x": 7.5, "y": None}], ["x", "y"])
    assert (cells, lines[-1].split()) == ([], ["7.5", "-"])
