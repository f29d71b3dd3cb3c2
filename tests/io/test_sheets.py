"""Tables with headers and indices, workbooks, and folders of arrays."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from singlq import InputError, load
from singlq.io.cells.delimited import split_rows
from singlq.io.cells.sheets import MAX_WORKBOOK_BYTES
from tests.io.files import PLANT, A, B, C, Q, assert_has, quietly, text

OUTPUT = {"A": A, "B": B, "C": C}


def frame(matrix, labelled=False):
    names = [[f"x{i}" for i in range(size)] if labelled else None for size in matrix.shape]
    return pd.DataFrame(matrix, *names)


def tables(folder, **contents):
    for name, matrix in OUTPUT.items():
        np.savetxt(folder / f"{name}.csv", matrix, fmt="%g", delimiter=",")
    for name, content in contents.items():
        text(folder, f"{name}.csv", content)
    return folder


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(folder / "p.xlsx")
    return folder / "p.xlsx"


@pytest.mark.parametrize("plant", [PLANT, OUTPUT])
@pytest.mark.parametrize(
    ("labelled", "options"),
    [
        (False, {}),
        (False, {"index": False}),
        (False, {"header": False}),
        (False, {"sep": "\t"}),
        (False, {"sep": ";", "decimal": ","}),
        (False, {"index_label": "index"}),
        (True, {}),
        (True, {"index": False}),
    ],
)
def test_pandas_csv(tmp_path, plant, labelled, options):
    for name, matrix in plant.items():
        frame(matrix, labelled).to_csv(tmp_path / f"{name}.csv", **options)
    assert_has(quietly(tmp_path), **plant)


@pytest.mark.parametrize(
    ("name", "content", "read", "message"),
    [
        (
            "C",
            "0,1,2\n3,0,0",
            [[0, 1, 2], [3, 0, 0]],
            r"row \(0, 1, 2\) is kept, but may be a header",
        ),
        ("C", "0,1,2\n3.0,0.0,0.0", C, r"row \(0, 1, 2\) is dropped"),
        ("B", "0,0\n1,0\n2,2", [[0, 0], [1, 0], [2, 2]], "is kept, but may be an index"),
        ("B", "0,0.0\n1,0.0\n2,2.0", B, "is dropped as an index"),
        ("B", '"","V1"\n"1",0\n"2",0\n"3",2', B, r"\(1, 2, 3\) is dropped as an index"),
        ("C", "k 0\n3 0 0", C, "'k 0' is dropped as a title"),
        ("C", "k,c,m\n3,0,0", C, "'k c m' is dropped as a title"),
    ],
)
def test_a_doubtful_row_or_column_is_named(tmp_path, name, content, read, message):
    with pytest.warns(UserWarning, match=f"in {name}, .*{message}.*--names {name}={name}"):
        assert_has(load(tables(tmp_path, **{name: content})), **OUTPUT | {name: read})


def test_columns_in_another_order_than_those_of_a(tmp_path):
    tables(tmp_path, A=frame(A, labelled=True).to_csv(), C="x2,x1,x0\n0,0,3")
    with pytest.warns(UserWarning, match="in C, the columns have the names of A's in another"):
        load(tmp_path)


def test_a_named_table_is_taken_as_it_stands(tmp_path):
    problem = quietly(tables(tmp_path, C="0,1,2\n3.0,0.0,0.0"), C="C.csv")
    assert problem.C.tolist() == [[0, 1, 2], [3, 0, 0]]


def test_a_row_of_a_that_passed_for_a_title_is_named(tmp_path):
    with pytest.raises(InputError, match=r"A must be square.*'k c m' is dropped"):
        load(tables(tmp_path, A="k,c,m\n1,0,0\n0,1,0"))


def test_full_width_digits_are_digits_but_powers_are_not(tmp_path):
    assert_has(quietly(tables(tmp_path, B="０\n－０\n２．０", C="３，０，　０")), **OUTPUT)
    with pytest.raises(InputError, match="'10²' is not a number"):
        load(tables(tmp_path, C="10²,0,0"))


def test_a_folder_of_arrays_and_workbooks(tmp_path):
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "gain.npy", B.ravel())
    frame(Q).to_excel(tmp_path / "Q.xlsx")
    assert_has(quietly(tmp_path, B="gain"), **PLANT)
    np.save(tmp_path / "B.npy", np.array([{}]))
    with pytest.raises(InputError, match=r"B\.npy: it is a pickled"):
        load(tmp_path)


def test_a_sheet_for_each_matrix(tmp_path):
    spaced = [
        ["# 1 May"],
        ["State matrix"],
        [],
        *([None, *row] for row in A[:2]),
        [],
        [None, *A[2]],
    ]
    path = workbook(
        tmp_path, **{"Matrix A": spaced, "b": [[0], ["0"], ["2,0"]], "Q": Q, "Notes": [["Hi"]]}
    )
    assert_has(quietly(path), **PLANT)
    with pd.ExcelWriter(path) as writer:
        for name, matrix in OUTPUT.items():
            frame(matrix, labelled=name == "B").to_excel(writer, sheet_name=name)
    assert_has(quietly(path), **OUTPUT)


@pytest.mark.parametrize(
    "rows",
    [
        [["Test rig"], [], ["A"], *A, [], ["B"], *B, ["Q"], [], *Q],
        [
            ["A", None, None, None, "B", None, "Q"],
            *([*a, None, *b, None, *q] for a, b, q in zip(A, B, Q, strict=True)),
        ],
        [[None if i else f"{name} =", *row] for name in PLANT for i, row in enumerate(PLANT[name])],
    ],
    ids=["below", "side by side", "beside"],
)
def test_matrices_by_their_names_on_one_sheet(tmp_path, rows):
    assert_has(quietly(workbook(tmp_path, Rig=rows)), **PLANT)


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"C": [["=1+2", "=0", "=0"], *C]}, "sheet C: cell A1: .* formula was never computed"),
        ({"C": [["#DIV/0!", 0, 0], *C]}, "'#DIV/0!' is not a number"),
        ({"C": [[3, None, 0]]}, "an empty cell"),
        ({"C": [["1,000", 0, 0]]}, "1,000.* is not a number"),
        ({"C": [[None, 3, 0, 0], [None, 1, "?", 0]]}, r"sheet C: cell C2: '\?' is not a number"),
        ({"Rig": [["C"], *C, [1, 0, "ask Q3"]]}, "cell C3: 'ask Q3' is not a number"),
        ({"Rig": [["C"], [1, 0, "tbd"], *C]}, "cell C2: 'tbd' is not a number"),
        ({"Rig": [["C"], [1, "0 or 1?", 0], *C]}, r"cell B2: '0 or 1\?' is not a number"),
        ({"Rig": [["C"], *C, ["(old)", 0, 0]]}, r"cell A3: '\(old\)' is not a number"),
        ({"Rig": [["C"], *C, ["n/a"] * 3]}, "cell A3: 'n/a' is not a number"),
        ({"Rig": [["C"], *C, [], *C]}, "the number in A4 belongs to no name"),
        ({"Rig": [["C"], *C, ["k", 0, 0]]}, "k in A3 could be an entry or a name"),
    ],
)
def test_a_bad_sheet_is_named(tmp_path, sheets, message):
    with pytest.raises(InputError, match=message):
        load(workbook(tmp_path, A=A, B=B, **sheets))


@pytest.mark.parametrize(
    ("calculation", "result", "is_read"),
    [
        ('calcId="124519" fullCalcOnLoad="1"', 0, False),  # XlsxWriter
        ('calcId="124519" calcMode="manual" calcOnSave="0"', 0, False),
        ('calcId="124519" fullCalcOnLoad="1"', 5, True),  # XlsxWriter, given the result
        ('calcId="191029"', 0, True),  # Excel
    ],
)
def test_a_zero_in_the_place_of_a_result_is_refused(tmp_path, calculation, result, is_read):
    path = workbook(tmp_path, A=A, B=B, C=[[3, f"=1*{result}", 0]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in members.items():
            xml = re.sub(r"<calcPr .*?>", f"<calcPr {calculation}/>", xml)
            archive.writestr(name, re.sub(r"</f><v(></v| ?/)>", f"</f><v>{result}</v>", xml))
    if is_read:
        assert_has(quietly(path), A=A, B=B, C=[[3, result, 0]])
    else:
        with pytest.raises(InputError, match=r"cell B1: '=1\*0' .* formula .* Open the file"):
            load(path)


@pytest.mark.parametrize("separator", ",;\t")
def test_cells_of_words_keep_their_spaces_and_quoted_separators(separator):
    lines = ["rig name|mass", "big rig|2.5", '"a; b, c"|3']
    rows, _ = split_rows("\n".join(lines).replace("|", separator))
    assert rows == [(1, ["rig name", "mass"]), (2, ["big rig", "2.5"]), (3, ["a; b, c", "3"])]


def test_a_workbook_past_the_limits_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 200):
        book.active.cell(row, 16384, 1)
    book.save(tmp_path / "wide.xlsx")
    for name, content in {"big": b" " * (MAX_WORKBOOK_BYTES + 1), "x": b"<!ENTITY a"}.items():
        with zipfile.ZipFile(tmp_path / f"{name}.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", content)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"past the limit|XML entities"):
            load(path)
