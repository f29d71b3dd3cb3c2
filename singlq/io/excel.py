"""Excel workbooks: a sheet for each matrix, or several matrices on a sheet, each by its name."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from singlq.errors import InputError
from singlq.io.cell_matrix import not_a_number, table_of_sheet
from singlq.io.cells.delimited import NO_VALUE
from singlq.io.cells.sheets import Cells, address, read_sheets
from singlq.io.names import is_role
from singlq.io.text import parse_number
from singlq.io.variables import Variable, unreadable

_LABEL = re.compile(r"(?:matrix )?([^\W\d]\w{0,30}?)(?:[ _-]matrix)? *[=:]?", re.I)


def read_variables(path: Path) -> list[Variable]:
    variables = []
    for title, cells in read_sheets(path).items():
        name = _label(title) or title
        labels = {place: label for place, text in cells.items() if (label := _label(text))}
        blocks = {} if is_role(name) else _blocks(cells, labels)
        if any(is_role(labels[place]) for place in blocks):
            variables += _labelled(title, cells, labels, blocks)
        elif (is_role(name) and cells) or any(map(_is_entry, cells.values())):
            variables.append(Variable((name,), _table_or_fault(title, cells)))
    # A sheet's name is needed only to tell two matrices of one name apart.
    counts = Counter(variable.leaf for variable in variables)
    return [x if counts[x.leaf] > 1 else replace(x, path=(x.leaf,)) for x in variables]


def _label(text: str) -> str | None:
    label = _LABEL.fullmatch(text.strip())
    return label[1] if label and parse_number(text) is None else None


def _is_entry(text: str | None) -> bool:
    """Whether a cell is a number, or stands in the place of one, as #DIV/0! does."""
    return text is not None and bool(re.match(r"[-+−=#.']|\d", text))


def _blocks(cells: Cells, labels: Cells) -> dict[tuple[int, int], Cells]:
    """For each label, the rectangle of numbers that starts to its right, or else below it."""
    blocks = {}
    taken: set[tuple[int, int]] = set()
    entries = {
        place
        for place, text in cells.items()
        if _is_entry(text) or (NO_VALUE.match(text) and place not in labels)
    }
    for row, column in labels:
        starts = [(row, column + 1), (row + 1, column), (row + 1, column + 1)]
        if (row + 1, column) not in cells:
            starts.append((row + 2, column))
        start = next((x for x in starts if _is_entry(cells.get(x)) and x not in taken), None)
        if start is None or (start[0] > row and start[1] > column and (row + 1, column) in labels):
            continue
        (top, left), block = start, {}
        bottom = top
        while (bottom, left) in entries and (bottom, left) not in taken:
            if bottom > top and left > column and (bottom, column) in labels:
                break
            right = left
            while (bottom, right) in entries:
                block[bottom, right] = cells[bottom, right]
                right += 1
            bottom += 1
        blocks[row, column] = block
        taken.update(block)
    return blocks


def _labelled(
    title: str, cells: Cells, labels: Cells, blocks: dict[tuple[int, int], Cells]
) -> list[Variable]:
    taken = {place for block in blocks.values() for place in block}
    for (row, column), text in cells.items():
        # It may be the rest of a matrix, beyond an empty cell or a word.
        if (row, column) not in taken and parse_number(text) is not None:
            for place in (row, column - 1), (row - 1, column):
                if place in cells and place not in taken and not _is_entry(cells[place]):
                    raise not_a_number(f"sheet {title}: cell {address(*place)}", cells[place])
            raise InputError(
                f"sheet {title}: the number in {address(row, column)} belongs to no "
                "name. Write each matrix without gaps, beside or below its name; or give each a "
                "sheet of its own"
            )
    for (row, column), block in blocks.items():
        width = len({place for place in block if place[0] == row}) + 1
        if width > 1 and all((row - 1, column + i) in taken for i in range(width)):
            raise InputError(
                f"sheet {title}: {labels[row, column]} in {address(row, column)} could "
                "be an entry or a name. Write a number there, or leave an empty row above it"
            )
    return [
        Variable((title, labels[place]), _table_or_fault(title, _filled(block, cells)))
        for place, block in blocks.items()
    ]


def _filled(block: Cells, cells: Cells) -> Cells:
    """The block with the text that cuts a row of it short, so that the text can be named."""
    ends = dict(sorted(block))  # of each row, its last column
    right = max(ends.values(), default=0)
    gaps = [(row, end + 1) for row, end in ends.items() if end < right]
    return block | {place: cells[place] for place in gaps if place in cells}


def _table_or_fault(title: str, cells: Cells) -> Any:
    try:
        return table_of_sheet(cells)
    except InputError as error:
        return unreadable(f"sheet {title}: {error}")
