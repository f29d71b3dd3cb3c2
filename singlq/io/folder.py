"""A folder of CSV, text or Matrix Market files, each named for its matrix."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import scipy.io

from singlq.errors import InputError
from singlq.io.limits import check_entries
from singlq.io.names import is_known
from singlq.io.tables import parse_table
from singlq.io.text import parse_number, read_text

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (*TABLE_SUFFIXES, ".mtx")


def read_matrices(folder: Path) -> dict[str, Any]:
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    matrices: dict[str, Any] = {
        path.name: None for path in files if path.suffix.lower() in SUFFIXES
    }
    texts = {}
    try:
        for path in files:
            if not is_known(path.name.split(".")[0]):
                continue
            if path.suffix.lower() not in SUFFIXES or not is_known(path.stem):
                if any(other.stem == path.stem and other.name in matrices for other in files):
                    continue
                raise InputError(f"a matrix must be in a file that ends in {', '.join(SUFFIXES)}")
            texts[path] = read_text(path)
        tables = {path: text for path, text in texts.items() if path.suffix.lower() != ".mtx"}
        for path, text in texts.items():
            del matrices[path.name]
            if path.stem in matrices:
                raise InputError(f"there is a second file for {path.stem}")
            neighbours = [other for key, other in tables.items() if key != path]
            matrices[path.stem] = (
                parse_table(text, neighbours) if path in tables else _parse_matrix_market(text)
            )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return matrices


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
