"""A table with a name above each column, from a CSV file or a workbook."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from singlq.errors import InputError
from singlq.io.cells.delimited import NO_VALUE, Row, cell_number, check_marks
from singlq.io.cells.sheets import UNCOMPUTED, read_sheets, rows_of
from singlq.io.text import read_text
from singlq.io.variables import as_input_error

WORKBOOKS = (".xlsx", ".xlsm")
_SEPARATORS = ";\t,| "
_MOST_TITLES = 100  # rows above the header
_COMMENT = re.compile(r"[#%](\s|$)")
_GROUPED = re.compile(r"[+\-−]?\d[\d.,'’\s]*%?|'[\d,+-]+")  # such as 1 200, 1,200.5 or 5%
_BRACKETED = re.compile(r"\(.*\)|\[.*\]|[-–]?")

IsWanted = Callable[[str], bool]  # whether a heading is one that the caller looks for


@dataclass
class NamedColumns:
    headings: list[str]
    columns: list[list[str]]
    lines: list[int]  # the number of each row in its file
    separator: str | None  # None in a workbook
    skipped: list[Row]  # a row of units

    def place(self, index: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[index]}"

    def values(self, chosen: list[int]) -> list[list[Any]]:
        """These columns, with numbers, true and false for what spells them, and None for a gap."""
        found = [list(map(_value, self.columns[k])) for k in chosen]
        numbers = []
        for k, values in zip(chosen, found, strict=True):
            for index, (cell, value) in enumerate(zip(self.columns[k], values, strict=True)):
                if isinstance(value, str):
                    if fault := self._fault(cell):
                        raise InputError(f"{self.place(index)}, {self.headings[k]}: {fault}")
                elif value is not None:
                    numbers.append(cell)
        if self.separator:
            check_marks(numbers, self.separator)
        return found

    def _fault(self, text: str) -> str | None:
        if text.startswith("=") and not self.separator:
            return UNCOMPUTED
        if _GROUPED.fullmatch(text):
            return f"{text!r:.40} is not a number; write it with no thousands marks and no %"
        return None


def read_columns(path: Path, sheet: str | None, is_wanted: IsWanted) -> NamedColumns:
    """The header is the row with the most wanted headings. What is above it is a title."""
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{suffix} workbooks are not read; save it as .xlsx")
    separator = None
    with as_input_error(suffix):
        if suffix in WORKBOOKS:
            rows = _rows_of_sheet(path, sheet, is_wanted)
        else:
            text = unicodedata.normalize("NFC", read_text(path))
            separator = max(_SEPARATORS, key=lambda each: _fit(text, each, is_wanted))
            rows = list(_split(text, separator))
    if not rows:
        raise InputError("it holds no table")
    start = _header(rows, is_wanted)
    return _columns(rows[start], rows[start + 1 :], separator)


def _rows_of_sheet(path: Path, sheet: str | None, is_wanted: IsWanted) -> list[Row]:
    sheets = {title: rows_of(cells)[0] for title, cells in read_sheets(path).items() if cells}
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"it has no sheet {sheet!r} with cells, only {', '.join(sheets)}")
        return sheets[sheet]
    counts = {
        title: _wanted(rows[_header(rows, is_wanted)], is_wanted) for title, rows in sheets.items()
    }
    best = [title for title, count in counts.items() if count == max(counts.values())]
    if len(best) > 1:
        raise InputError(
            f"the table could be on the sheet {' or '.join(best)}. Name one, as in "
            f"'{path.name}:{best[0]}'"
        )
    return sheets[best[0]] if best else []


def _split(text: str, separator: str) -> Iterator[Row]:
    # A quote in a comment must not open a cell that swallows the lines below.
    text = re.sub(r"(?m)^[#%] .*", lambda line: line[0].replace('"', ""), text)
    if separator == " ":
        text = text.replace("\t", " ").replace(" \n", "\n")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]):
            yield line, cells
        line = reader.line_num + 1


def _fit(text: str, separator: str, is_wanted: IsWanted) -> tuple[int, bool]:
    """How many wanted headings a separator gives, and whether the rows below are as wide."""
    try:
        rows = list(islice(_split(text[: 2**20], separator), 2 * _MOST_TITLES))
    except csv.Error:
        return -1, False
    if not rows:
        return -1, False
    start = _header(rows, is_wanted)
    width = len(_headings(rows[start], separator))
    alike = [len(cells) == width for _, cells in rows[start + 1 :]]
    fits = width > 1 and 2 * sum(alike) > len(alike)
    # A space in a heading need not part two.
    return (_wanted(rows[start], is_wanted) if fits or separator != " " else -1), fits


def _wanted(row: Row, is_wanted: IsWanted) -> int:
    return sum(map(is_wanted, row[1]))


def _header(rows: list[Row], is_wanted: IsWanted) -> int:
    def merit(index: int) -> tuple[int, bool, int]:
        cells = rows[index][1]
        words = sum(bool(cell) and cell_number(cell) is None for cell in cells)
        return _wanted(rows[index], is_wanted), not _COMMENT.match(cells[0]), words

    return max(range(min(len(rows), _MOST_TITLES)), key=merit)


def _headings(header: Row, separator: str | None) -> list[str]:
    cells = header[1]
    is_marked = separator == " " and cells[0] in ("#", "%")  # as numpy.savetxt writes a header
    return cells[is_marked:]


def _columns(header: Row, rows: list[Row], separator: str | None) -> NamedColumns:
    line, headings = header[0], _headings(header, separator)
    rows = [row for row in rows if not _is_comment(row[1], len(headings))]
    if not rows:
        raise InputError("it has no rows below its header")
    for number, cells in rows:
        if separator and any(cells[len(headings) :]):
            hint = "; with commas between cells, write decimals with a point" * (separator == ",")
            raise InputError(
                f"line {number} has {len(cells)} cells, but the header on line {line} has "
                f"{len(headings)}{hint}"
            )
        if separator and "\n" in "".join(cells) and _has_open_quote(cells, separator):
            raise InputError(f"line {number} opens a quotation mark that it does not close")
    skipped = rows[:1] if _are_units(rows) else []
    rows = rows[len(skipped) :]
    width = max(len(headings), *(len(cells) for _, cells in rows))
    headings = headings + [""] * (width - len(headings))
    columns = [[cells[k] if k < len(cells) else "" for _, cells in rows] for k in range(width)]
    kept = [k for k in range(width) if headings[k] or any(columns[k])]
    lines = [number for number, _ in rows]
    return NamedColumns(
        [headings[k] for k in kept], [columns[k] for k in kept], lines, separator, skipped
    )


def _is_comment(cells: list[str], width: int) -> bool:
    """A row may start with a label such as #3, or with an error such as #N/A."""
    if NO_VALUE.match(cells[0]) or not cells[0].startswith(("#", "%")):
        return False
    return bool(_COMMENT.match(cells[0])) or (width > 1 and not any(cells[1:]))


def _has_open_quote(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines has swallowed a whole row."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(cells) - 1, 1) for line in lines)


def _are_units(rows: list[Row]) -> bool:
    """Whether the first row has units above the numbers, and nothing above the words."""
    if len(rows) < 2:
        return False
    has_unit = False
    for cell, below in zip(rows[0][1], rows[1][1], strict=False):
        if cell_number(cell) is not None or NO_VALUE.match(cell):
            return False
        if cell_number(below) is not None:
            has_unit |= bool(cell)
        elif not _BRACKETED.fullmatch(cell):
            return False
    return has_unit


def _value(cell: str) -> Any:
    if (number := cell_number(cell)) is not None:
        return number
    if not cell or (NO_VALUE.fullmatch(cell) and cell.lower() != "none"):
        return None
    return {"true": True, "false": False}.get(cell.lower(), cell)
