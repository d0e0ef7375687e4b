import numpy as np
import pytest

from adsorb_jax import InputError
from adsorb_jax.data.delimited import read_matrix
from adsorb_jax.data.reading import read_table

PLAIN = "amostra,c,q\nação,1.5,-0.25\nb,1200,4e-3\n"


def read(tmp_path, content, **options):
    path = tmp_path / "runs.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, ["c", "q"], **options)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("-0", "−0").replace("1200", "1\u00a0200").replace(",c", ",\u200bc"),
        "Isotherm, run of 3 May, bench 2, by day\n\n" + PLAIN.replace("\nb", "\n,,\n# repeated\nb") + "\n\n",
        PLAIN.replace("1.5", "１．５"),
        PLAIN.replace("\nação", "\n,-,-\nação"),
        PLAIN.replace("1200", '"1,200"').replace(",q", ",q,total").replace("-0.25", '-0.25,"1,303.8"'),
        "sep=;\n" + PLAIN.replace(",", ";"),
        'amostra,c,q,\n"ação","1,5","-0,25",\nb,"1.200,0","4e-3",\n',
    ],
)
def test_one_table_saved_in_many_ways(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers("c").tolist() == [1.5, 1200]
    assert table.numbers("q").tolist() == [-0.25, 0.004]
    assert table.text("amostra") == ["ação", "b"]


@pytest.mark.parametrize(("content", "cell"), [("c;q\n1,234;5\n", "1,234"), ("c;q\n1.234;0,5\n", "1.234")])
def test_an_ambiguous_number_is_not_guessed(tmp_path, content, cell):
    with pytest.raises(InputError, match=f"row 2, column 'c': '{cell}' could be 1.234 or 1234.*decimal"):
        read(tmp_path, content).numbers("c")
    found = {read(tmp_path, content, decimal=mark).numbers("c")[0] for mark in ".,"}
    assert found == {1.234, 1234}


def test_other_cells_settle_the_decimal_mark_even_when_excluded(tmp_path):
    table = read(tmp_path, "c;q\n1,234;5\n0,5;6\n").select(np.array([True, False]))
    assert table.numbers("c").tolist() == [1.234]


@pytest.mark.parametrize("cell", ["<LOD", "n.d.", "inf", "1e999", "1_0", "5 mg", "1.2.3"])
def test_text_in_a_number_cell_is_named(tmp_path, cell):
    with pytest.raises(InputError, match=f"row 4, column 'q': '{cell}' is not a number"):
        read(tmp_path, f"c,q\n1,2\n\n3,{cell}\n").numbers("q")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("c,q\n1,5,2,5\n", "row 2 has 4 cells under 2 headers"),
        ("c,q,\n1,5,2\n", "row 2 has 3 cells under 2 headers"),
        ("c,q,q\n1,2,3\n", "more than one column 'q'"),
        ('c,q,note\n1,2,"dry\n3,4,wet\n', "row 2: a quotation mark"),
        ("c,qe\n1,2\n", "no column 'q'. Did you mean 'qe'"),
        (b"PK\x03\x04....", "cannot be opened as a workbook"),
    ],
)
def test_a_broken_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content).numbers("q")


@pytest.mark.parametrize("content", ["4,0.5\n0.5,4\n", "4;0,5\r\n0,5;4", '"4","0.5"\n\n"0.5","4"', "4 0.5\n0.5 4"])
def test_a_matrix_saved_in_many_ways(tmp_path, content):
    (tmp_path / "v.csv").write_text(content)
    assert read_matrix(tmp_path / "v.csv").tolist() == [[4, 0.5], [0.5, 4]]
