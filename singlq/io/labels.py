"""Whether the first row or column of a table numbers the others, as pandas' header and index do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Shape = tuple[int, ...]

_HOW_TO_SAVE = {"row": "header=False", "column": "index=False"}


@dataclass(frozen=True)
class Table:
    rows: list[list[Any]]
    titles: tuple[tuple[str, ...], ...] = ()  # the rows of words that stood above the numbers
    has_index_title: bool = False  # the row just above has no word for the first column
    heads: tuple[str, ...] = ()  # the names of the columns
    had_index: bool = False  # a first column that could only be labels is gone

    @property
    def shape(self) -> Shape:
        return len(self.rows), len(self.rows[0])


@dataclass(frozen=True)
class Labels:
    dropped: frozenset[str] = frozenset()  # "row", "column", both or neither
    heads: tuple[str, ...] = ()


# For A: if a table is square without its row or column 0, 1, 2, …, that is surely labels.
ANY_LABELS = Labels(frozenset(_HOW_TO_SAVE))


@dataclass(frozen=True)
class Trimmed:
    rows: list[list[Any]]
    labels: Labels
    notes: list[str]
    doubts: list[str]


def trim(table: Table, fits: Callable[[Shape], bool], A: Labels, named: bool) -> Trimmed:
    """Drop a header or an index where the evidence says so, and say what is in doubt.

    The evidence is that only the rest has a shape that `fits`; that `A` had the same label;
    and the way the table is written. With one of these it is dropped with a warning, and with two
    silently. A table that the user has `named` keeps what is not surely a label.
    """
    rows, notes, doubts = table.rows, [], []
    dropped = set()
    if table.had_index:
        notes.append("its header and its first column are dropped as labels")
    if table.heads != A.heads and sorted(table.heads) == sorted(A.heads):
        doubts.append("the columns have the names of A's in another order, and are not reordered")
    for axis in "row", "column":
        lines = rows if axis == "row" else [list(column) for column in zip(*rows, strict=True)]
        titled = axis == "column" and table.has_index_title
        first, rest = lines[0], lines[1:]
        if not rest or first not in [list(range(k, len(first) + k)) for k in range(1 + titled)]:
            continue
        without = rest if axis == "row" else [row[1:] for row in rows]
        if not fits((len(without), len(without[0]))) or not all(type(x) is int for x in first):
            continue
        forced = not fits((len(rows), len(rows[0])))
        signs = forced + (axis in A.dropped)
        signs += titled or _is_written_apart(first, rest)
        shown = ", ".join(map(str, first[:4])) + (", …" if first[4:] else "")
        kind = "a header" if axis == "row" else "an index"
        if signs >= 2 or forced or (signs and not named):
            rows = without
            dropped.add(axis)
            notes.append(f"its first {axis} ({shown}) is dropped as {kind}")
            doubts += notes[-1:] if signs < 2 else []
        elif len(first) > 1:
            doubts.append(
                f"its first {axis} ({shown}) is kept, but may be {kind}. If it is one, remove "
                f"it, or save with {_HOW_TO_SAVE[axis]}"
            )
    for title in table.titles:
        notes.append(f"the row {' '.join(title).strip()!r:.60} is dropped as a title")
        has_digits = any(cell.lstrip("+-.")[:1].isdigit() for cell in title)
        like_a_row = len(title) == len(rows[0]) and not A.heads
        if (has_digits or like_a_row) and fits((len(rows) + 1, len(rows[0]))):
            doubts.append(f"{notes[-1]}. If it is a row of the matrix, write it in numbers")
    return Trimmed(rows, Labels(frozenset(dropped), table.heads), notes, [] if named else doubts)


def _is_written_apart(first: list[Any], rest: list[list[Any]]) -> bool:
    """pandas writes its labels as 0, 1, 2, but whole numbers among the entries as 0.0."""
    entries = [entry for line in rest for entry in line]
    floats = all(type(entry) is float for entry in entries)
    return len(first) > 2 and floats and any(entry.is_integer() for entry in entries)
