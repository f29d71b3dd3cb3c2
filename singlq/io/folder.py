"""A folder of tables, arrays or Matrix Market files, each named for its matrix."""

from __future__ import annotations

import io
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import scipy.io

from singlq.errors import InputError
from singlq.io import npz, octave
from singlq.io.cell_matrix import table_of_sheet, table_of_text
from singlq.io.cells.sheets import read_sheets
from singlq.io.limits import check_entries
from singlq.io.names import is_role
from singlq.io.text import parse_number, read_text
from singlq.io.variables import Deferred, Variable, as_input_error, flatten, unreadable

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
TEXT_SUFFIXES = (*TABLE_SUFFIXES, ".mtx")
SUFFIXES = (*TEXT_SUFFIXES, ".npy", ".xlsx")


def read_variables(folder: Path) -> list[Variable]:
    # Excel keeps a file ~$A.xlsx while A.xlsx is open.
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    readable = [path for path in files if path.suffix.lower() in SUFFIXES]
    stems = {path.stem for path in readable}
    for path in files:
        if is_role(path.name.split(".")[0]) and not (is_role(path.stem) and path.stem in stems):
            raise InputError(
                f"{path.name}: a matrix must be in a file that ends in {', '.join(SUFFIXES)}"
            )
    tables = {}
    for path in readable:
        if is_role(path.stem) and path.suffix.lower() in TABLE_SUFFIXES:
            with suppress(InputError, OSError):  # reported if the matrix is needed
                tables[path] = read_text(path)
    values: dict[str, Any] = {}
    # Beside a text file for the same matrix, any other is left out, under its whole name.
    for path in sorted(readable, key=lambda path: path.suffix.lower() not in TEXT_SUFFIXES):
        if path.stem in values and is_role(path.stem) and path.suffix.lower() in TEXT_SUFFIXES:
            raise InputError(f"{path.name}: there is a second file for {path.stem}")
        read = partial(_read, path, [text for other, text in tables.items() if other != path])
        try:
            value = read() if is_role(path.stem) else Deferred(None, read)
        except InputError as error:
            value = unreadable(str(error))
        values[path.name if path.stem in values else path.stem] = value
    return flatten(values)


def _read(path: Path, neighbours: list[str]) -> Any:
    suffix = path.suffix.lower()
    try:
        with as_input_error(suffix):
            if suffix == ".npy":
                return npz.read_array(path).read()
            if suffix == ".xlsx":
                sheets = [cells for cells in read_sheets(path).values() if cells]
                return table_of_sheet(_only(sheets, "sheets"))
            text = read_text(path)
            if suffix == ".mtx":
                return _parse_matrix_market(text)
            if octave.is_octave_text(text):
                return _only(flatten(octave.parse_variables(text)), "variables").value
            return table_of_text(text, neighbours)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _only(found: list[Any], what: str) -> Any:
    if len(found) != 1:
        raise InputError(f"it has {len(found)} {what}, but a file in a folder is one matrix")
    return found[0]


def _parse_matrix_market(text: str) -> Any:
    banner, *rest = text.strip().split("\n")
    words = banner.lower().split()
    if words[:2] != ["%%matrixmarket", "matrix"] or len(words) != 5:
        raise InputError("the first line must be %%MatrixMarket matrix FORMAT FIELD SYMMETRY")
    if words[3] not in ("real", "double", "integer"):
        raise InputError(f"the entries are of the kind {words[3]!r}; they must be real")
    # scipy stops at the first character that it does not expect, so it would read 0,5 as 0.
    rows = [line.split() for line in rest if line.strip()[:1] not in ("", "%")]
    numbers = [[parse_number(cell) for cell in row] for row in rows]
    width = 3 if words[2] == "coordinate" else 1
    for index, row in enumerate(numbers):
        whole = row[:-1] if index else row
        if (
            None in row
            or len(row) != (width if index else max(width, 2))
            or any(not isinstance(cell, int) for cell in whole)
        ):
            raise InputError(f"{' '.join(rows[index])!r:.60} is not a line of this format")
    if not numbers:
        raise InputError("the line with the size is missing")
    size = [int(cell) for cell in rows[0]]
    check_entries("the matrix", size if width == 1 else [max(size)])
    body = [
        " ".join([*row[:-1], repr(float(last[-1] or 0))])
        for row, last in zip(rows, numbers, strict=True)
    ]
    header = f"%%MatrixMarket matrix {words[2]} real {words[4]}\n{' '.join(rows[0])}"
    try:
        return scipy.io.mmread(io.BytesIO("\n".join([header, *body[1:], ""]).encode()))
    except (ValueError, OverflowError) as error:
        raise InputError(f"not valid Matrix Market: {error}") from None
