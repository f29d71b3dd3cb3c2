"""The cells of an Excel workbook."""

from __future__ import annotations

import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from singlq.errors import InputError
from singlq.io.cells.delimited import Row
from singlq.io.text import check_size

MAX_WORKBOOK_BYTES = 32 * 2**20  # unpacked
MAX_CELLS = 2_000_000  # with the empty ones above and to the left of a cell in use

UNCOMPUTED = (
    "this formula was never computed. Open the file in Excel and save it (in LibreOffice, press "
    "Ctrl+Shift+F9 before you save)"
)

Cells = dict[tuple[int, int], str]  # by row and column, from 1

# How XlsxWriter marks a workbook, in its automatic and its manual mode of calculation. A
# spreadsheet program removes the mark when it saves. The XML is searched because openpyxl reports
# fullCalcOnLoad even where it is absent.
_NEVER_CALCULATED = re.compile(
    rb"""<(\w+:)?calcPr\b[^<>]{0,500}(fullCalcOnLoad=["'](1|true)|"124519" calcMode="manual")"""
)


def read_sheets(path: Path) -> dict[str, Cells]:
    """The cells that are not empty, by the title of their sheet.

    A formula gives its saved result. One that was never computed gives its own text, from the =.
    """
    _check_archive(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
        values, formulas = _cells(path, results=True), _cells(path, results=False)
    if _was_never_calculated(path):  # then 0 is what XlsxWriter stores in the place of a result
        values = {
            title: {place: text for place, text in cells.items() if text != "0"}
            for title, cells in values.items()
        }
    return {title: formulas[title] | cells for title, cells in values.items()}


def rows_of(cells: Cells) -> tuple[list[Row], int]:
    """The rows that are not empty, and the number of the column at which they all start."""
    left = min((column for _, column in cells), default=1)
    rows: dict[int, list[str]] = {}
    for (row, column), text in sorted(cells.items()):
        entries = rows.setdefault(row, [])
        entries += [""] * (column - left - len(entries)) + [text]
    return list(rows.items()), left


def address(row: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def _was_never_calculated(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_NEVER_CALCULATED.search(archive.read(name)) for name in books)


def _check_archive(path: Path) -> None:
    check_size(path, MAX_WORKBOOK_BYTES)
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"the workbook unpacks to a size past the limit of {MAX_WORKBOOK_BYTES >> 20} MiB"
            )
        for member in archive.infolist():
            if b"<!ENTITY" in archive.read(member).replace(b"\0", b""):
                raise InputError("the workbook defines XML entities, which can expand without end")


def _cells(path: Path, results: bool) -> dict[str, Cells]:
    import openpyxl

    sheets: dict[str, Cells] = {}
    count = 0
    options = {"read_only": True, "data_only": results, "keep_links": False}
    with closing(openpyxl.load_workbook(path, **options)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the size that a sheet declares is often wrong
            cells = sheets[sheet.title] = {}
            for row, values in enumerate(sheet.iter_rows(values_only=True), start=1):
                count += len(values) + 1
                if count > MAX_CELLS:
                    raise InputError(f"the workbook is past the limit of {MAX_CELLS:,} cells")
                for column, value in enumerate(values, start=1):
                    if value is None:
                        continue
                    if (text := _text(value)).startswith(("# ", "% ")):
                        break  # a comment, as in a CSV file
                    if text:
                        cells[row, column] = text
    return sheets


def _text(value: Any) -> str:
    value = getattr(value, "text", value)  # of an array formula
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*", value):
        return f"'{value}"  # as text it has two readings, so it must not pass for a number
    return str(int(value) if isinstance(value, bool) else value).strip()
