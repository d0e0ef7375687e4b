"""Workbooks written by other libraries than the one that reads them."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from adsorb_jax import InputError
from adsorb_jax.data import delimited, text, workbooks
from adsorb_jax.data.reading import TablePart, read_table

ROWS = [["Run of 3 May"], [], ["amostra", "c", "q"], ["ação", 1.234, -0.25], [], ["b", 1200, "0,004"]]


def xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell)
    book.save(path)
    return path


def ods(path, sheets):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="odf") as book:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                book, sheet_name=name, header=False, index=False
            )
    return path


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_the_sheet_with_the_table_is_found_whatever_the_file_is_called(tmp_path, write):
    table = read_table(write(tmp_path / "runs.csv", {"notes": [["made by day"]], "data": ROWS}), ["c", "q"])
    assert table.numbers("c").tolist() == [1.234, 1200]  # stored, so not in doubt beside a decimal comma
    assert table.numbers("q").tolist() == [-0.25, 0.004]
    assert (table.text("amostra"), table.row_numbers.tolist(), table.sheet) == (["ação", "b"], [4, 6], "data")


def test_sheets_that_suit_alike_are_not_chosen_between(tmp_path):
    path = xlsx(tmp_path / "runs.xlsx", {"25 C": ROWS, "40 C": [["c", "q"], [5, 6]]})
    with pytest.raises(InputError, match=r"several sheets.*25 C, 40 C.*--sheet"):
        read_table(path, ["c", "q"])
    assert read_table(path, ["c", "q"], part=TablePart("40 c")).numbers("q").tolist() == [6]
    with pytest.raises(InputError, match="no sheet '45 C'"):
        read_table(path, ["c", "q"], part=TablePart("45 C"))


@pytest.mark.parametrize("cell", ["#DIV/0!", "<LOD", True, datetime.date(2024, 5, 3)])
def test_a_cell_that_is_no_number_is_named(tmp_path, cell):
    path = xlsx(tmp_path / "runs.xlsx", {"data": [["c", "q"], [1, 2], [3, cell], [5, 6], [7, 8]]})
    with pytest.raises(InputError, match=f"row 3, column 'q': '{cell}' is not a number"):
        read_table(path, ["c", "q"]).numbers("q")


def test_a_formula_that_was_never_calculated_is_named(tmp_path):
    path = xlsx(tmp_path / "runs.xlsx", {"data": [["c", "q"], [1, 2], [3, "=A3*2"], [5, 6], [7, 8]]})
    with pytest.raises(InputError, match="row 3, column 'q': '#NOT CALCULATED"):
        read_table(path, ["c", "q"]).numbers("q")


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_held(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "c", 1
    book.save(tmp_path / "runs.xlsx")
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read_table(tmp_path / "runs.xlsx", ["c"])


def test_the_limits_on_size(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(text.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MB"):
        read_table(tmp_path / "large.csv", ["c"])

    (tmp_path / "long.csv").write_text("c\n" + "1\n" * (delimited.MOST_ROWS + 1))
    with pytest.raises(InputError, match="limit of 5,000,000 rows"):
        read_table(tmp_path / "long.csv", ["c"])

    monkeypatch.setattr(workbooks, "MOST_UNPACKED", 2**20)
    with zipfile.ZipFile(xlsx(tmp_path / "packed.xlsx", {"data": ROWS}), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_table(tmp_path / "packed.xlsx", ["c"])
