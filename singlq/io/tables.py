"""A matrix as a table of text: CSV from any locale, or columns apart by tabs or spaces."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from typing import Any

from singlq.errors import InputError
from singlq.io.labels import Table
from singlq.io.text import narrow, parse_number

Line = tuple[int, str]
Row = tuple[int, list[str]]

_COMMA_NUMBER = re.compile(r"[+\-−]?[0-9]+(,[0-9]+)?([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# What a spreadsheet writes for a missing value. Taken for a comment or a title, its row would go.
_NO_VALUE = re.compile(r"(#[^\s,;|]+[!?]|#{3,}(?=[,;|\t])|#?n[/.]?[av]\b|null\b|none\b)", re.I)


def parse_table(text: str, neighbours: Sequence[str] = ()) -> Table:
    """The rows of numbers in `text`, without its title, comments and blank rows.

    `neighbours` are the other tables of the same folder. They tell whether a line such as 0,5 is
    one number or two.
    """
    lines = _lines(text)
    separator = _separator(lines)
    if separator == "," and _could_be_one_column(lines):
        separator = ";" if _is_one_column(lines, neighbours) else ","
    rows = [(number, _cells(line, separator)) for number, line in lines]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    _check_marks(
        [cell for _, row in rows[_count_titles(rows) :] for cell in row if cell], separator
    )
    return table_of_cells(rows)


def table_of_cells(rows: list[Row], unit: str = "line") -> Table:
    """The numbers in numbered rows of cells, apart from the titles and the names of the rows."""
    titles = [cells for _, cells in rows[: _count_titles(rows)]]
    rows = rows[len(titles) :]
    if not rows:
        raise InputError("it holds no numbers")
    margin = min(next(i for i, cell in enumerate(row) if cell) for _, row in rows)
    first, width = rows[0][0], len(rows[0][1])
    for number, row in rows:
        if len(row) != width:
            raise InputError(
                f"{unit} {number} has {len(row)} entries, but {unit} {first} has {width}"
            )
    if len(rows) > 1 and _heads_an_index(rows[0][1], width, margin, numbered=True):
        titles.append(rows.pop(0)[1])
    above = titles[-1] if titles and len(titles[-1]) == width else []
    indexed = _heads_an_index(above, width, margin)
    had_index = indexed and (
        all(_is_word(row[margin]) for _, row in rows) or _is_counting(above[margin + 1 :])
    )
    if had_index:
        margin, titles = margin + 1, titles[:-1]
    return Table(
        rows=[[_entry(f"{unit} {number}", x) for x in row[margin:]] for number, row in rows],
        titles=tuple(tuple(filter(None, title)) for title in titles),
        has_index_title=indexed and not had_index,
        heads=tuple(filter(None, above[margin:])),
        had_index=had_index,
    )


def _heads_an_index(cells: list[str], width: int, margin: int, numbered: bool = False) -> bool:
    """Whether `cells` name every column but the first, as pandas and R write above an index."""
    corner, *heads = cells[margin:] or [""]
    if len(cells) != width or not heads or corner.lower() not in ("", "index", "unnamed: 0"):
        return False
    return _is_counting(heads) if numbered else all(heads)


def _is_counting(cells: list[str]) -> bool:
    return [_number(cell) for cell in cells] == list(range(len(cells)))


def _lines(text: str) -> list[Line]:
    return [
        (number, line)
        for number, line in enumerate(narrow(text).split("\n"), start=1)
        if line.strip()[:1] not in ("", "#", "%") or _NO_VALUE.match(line.strip())
    ]


def _check_marks(cells: list[str], separator: str | None) -> None:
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


def _data_lines(lines: list[Line]) -> list[str]:
    """The lines that have no words, which alone are evidence of the separator."""
    return [line.strip() for _, line in lines if re.fullmatch(r"[0-9eEdD+\-−.,;|/\"\s]+", line)]


def _separator(lines: list[Line]) -> str | None:
    """The separator, with None for any run of spaces."""
    data = _data_lines(lines) or [line for _, line in lines]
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


def _count_titles(rows: list[Row]) -> int:
    """The leading rows of words. A row that looks like data with a slip in it is no title."""
    for start, (_, cells) in enumerate(rows):
        all_words = all(_is_word(cell) or not cell for cell in cells)
        is_title = all_words or (_is_word(cells[0]) and len(cells) != len(rows[-1][1]))
        if _NO_VALUE.match(cells[0]) or not is_title:
            return start
    return len(rows)


def _is_word(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]|[\[(]", cell)) and _number(cell) is None


def _number(cell: str) -> Any:
    return parse_number(cell.replace(",", "."))


def _entry(place: str, cell: str) -> Any:
    number = _number(cell)
    if number is None:
        found = f"{cell!r:.40}" if cell else "an empty cell"
        advice = "save the matrix without labels"
        if cell.startswith("="):
            advice = "a formula has a value once a spreadsheet program has saved it"
        raise InputError(f"{place}: {found} is not a number; {advice}")
    return number
