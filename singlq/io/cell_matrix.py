"""A matrix from the cells of a text table or a sheet, without its titles."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from singlq.errors import InputError
from singlq.io.cells.delimited import NO_VALUE, Row, cell_number, check_marks, split_rows
from singlq.io.cells.sheets import UNCOMPUTED, Cells, address, rows_of
from singlq.io.labels import Table


def table_of_text(text: str, neighbours: Sequence[str] = ()) -> Table:
    """The rows of numbers in `text`. `neighbours` are the other tables of the same folder."""
    rows, separator = split_rows(text, neighbours)
    check_marks([cell for _, row in rows[_count_titles(rows) :] for cell in row if cell], separator)
    return _table(rows, "line", lambda line, _: f"line {line}")


def table_of_sheet(cells: Cells) -> Table:
    rows, left = rows_of(cells)
    return _table(rows, "row", lambda row, index: f"cell {address(row, left + index)}")


def not_a_number(place: str, cell: str) -> InputError:
    found = f"{cell!r:.40}" if cell else "an empty cell"
    advice = "write a number there, or save the matrix without labels"
    return InputError(
        f"{place}: {found} is not a number; {UNCOMPUTED if cell.startswith('=') else advice}"
    )


def _table(rows: list[Row], unit: str, place: Callable[[int, int], str]) -> Table:
    """The numbers, apart from the titles and the names of the rows. `place` names a cell."""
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

    def entry(row: int, index: int, cell: str) -> Any:
        if (number := cell_number(cell)) is None:
            raise not_a_number(place(row, index), cell)
        return number

    return Table(
        rows=[[entry(number, i, row[i]) for i in range(margin, width)] for number, row in rows],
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
    return [cell_number(cell) for cell in cells] == list(range(len(cells)))


def _count_titles(rows: list[Row]) -> int:
    """The leading rows of words. A row that looks like data with a slip in it is no title."""
    for start, (_, cells) in enumerate(rows):
        all_words = all(_is_word(cell) or not cell for cell in cells)
        is_title = all_words or (_is_word(cells[0]) and len(cells) != len(rows[-1][1]))
        if NO_VALUE.match(cells[0]) or not is_title:
            return start
    return len(rows)


def _is_word(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]|[\[(]", cell)) and cell_number(cell) is None
