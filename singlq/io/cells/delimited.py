"""The cells of a table in text: CSV from any locale, or columns apart by tabs or spaces."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from fractions import Fraction

from singlq.errors import InputError
from singlq.io.text import narrow, parse_number

Line = tuple[int, str]
Row = tuple[int, list[str]]  # the number of its line, and its cells

_COMMA_NUMBER = re.compile(r"[+\-−]?[0-9]+(,[0-9]+)?([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# What a spreadsheet writes for a missing value. A row that starts so is no comment or title.
NO_VALUE = re.compile(r"(#[^\s,;|]+[!?]|#{3,}(?=[,;|\t])|#?n[/.]?[av]\b|null\b|none\b)", re.I)


def split_rows(text: str, neighbours: Sequence[str] = ()) -> tuple[list[Row], str | None]:
    """The rows of `text` without comments and blank rows, and the separator (None for spaces).

    `neighbours` are other tables from the same source. They tell whether a line such as 0,5 is
    one number or two. Give the cells that hold numbers to `check_marks`, then to `cell_number`.
    """
    lines = _lines(text)
    separator = _separator(lines)
    if separator == "," and _could_be_one_column(lines):
        separator = ";" if _is_one_column(lines, neighbours) else ","
    rows = [(number, _cells(line, separator)) for number, line in lines]
    return [(number, cells) for number, cells in rows if any(cells)], separator


def cell_number(cell: str) -> int | float | Fraction | None:
    """The number in a cell, with a decimal point or comma, or None."""
    return parse_number(cell.replace(",", "."))


def check_marks(cells: list[str], separator: str | None) -> None:
    """Refuse a point or comma that may mark thousands."""
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        raise InputError("the numbers mix points and commas; write them with no thousands marks")
    # Semicolons go with decimal commas; but a point in every cell is a fixed number of decimals.
    unusual = commas if separator != ";" else points if len(points) < len(cells) else []
    if unusual and all(_THOUSANDS.fullmatch(cell) for cell in unusual):
        raise InputError(
            f"the mark in {unusual[0]} could be for decimals or for thousands. For decimals, add "
            "a 0 to its end; for thousands, remove the marks"
        )


def _lines(text: str) -> list[Line]:
    return [
        (number, line)
        for number, line in enumerate(narrow(text).split("\n"), start=1)
        if line.strip()[:1] not in ("", "#", "%") or NO_VALUE.match(line.strip())
    ]


def _data_lines(lines: list[Line]) -> list[str]:
    """The lines that have no words, which are the best evidence of the separator."""
    return [line.strip() for _, line in lines if re.fullmatch(r"[0-9eEdD+\-−.,;|/\"\s]+", line)]


def _separator(lines: list[Line]) -> str | None:
    """The separator, with None for any run of spaces."""
    data = _data_lines(lines)
    if not data:  # every row has words, which may hold spaces or another separator
        data = [line for _, line in lines]
        for separator in ";\t|,":
            widths = {len(_cells(line, separator)) for line in data}
            if len(data) > 1 and len(widths) == 1 and widths != {1}:
                return separator
    for separator in ";", "|":
        if any(separator in line for line in data):
            return separator
    spaced = [line.split() for line in data]
    if any(len(cells) > 1 for cells in spaced) and not any(
        cell.strip('"')[:1] == "," or cell.strip('"')[-1:] == "," for row in spaced for cell in row
    ):
        return "\t" if any("\t" in line for line in data) and " " not in "".join(data) else None
    return "," if any("," in line for line in data) else None


def _could_be_one_column(lines: list[Line]) -> bool:
    return all(_COMMA_NUMBER.fullmatch(line) for line in _data_lines(lines))


def _is_one_column(lines: list[Line], neighbours: Sequence[str]) -> bool:
    others = [(_separator(table), _data_lines(table)) for table in map(_lines, neighbours)]
    others = [(separator, data) for separator, data in others if data]
    if any(mark != "," and "," in "".join(data) for mark, data in others):
        return True
    if not any(mark in (";", "\t") for mark, _ in others):
        return False
    if any("," not in line for line in _data_lines(lines)):
        return True
    if any(mark == "," or "." in "".join(data) for mark, data in others):
        return False
    raise InputError(
        f"{_data_lines(lines)[0]} could be one number or two. For one, end a line with a "
        "semicolon; for two, put a space after each comma"
    )


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not a table: {error}") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
