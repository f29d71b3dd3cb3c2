"""Excel workbooks: a sheet for each matrix, or several matrices on a sheet, each by its name."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from singlq.errors import InputError
from singlq.io.names import is_role
from singlq.io.tables import table_of_cells
from singlq.io.text import check_size, parse_number
from singlq.io.variables import Variable, unreadable

MAX_WORKBOOK_BYTES = 32 * 2**20  # unpacked
MAX_CELLS = 2_000_000  # with the empty ones above and to the left of a cell in use

Cells = dict[tuple[int, int], str]  # by row and column, from 1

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


def table_of_sheet(cells: Cells) -> Any:
    left = min((column for _, column in cells), default=1)
    rows: dict[int, list[str]] = {}
    for (row, column), text in sorted(cells.items()):
        entries = rows.setdefault(row, [])
        entries += [""] * (column - left - len(entries)) + [text]
    return table_of_cells(list(rows.items()), unit="row")


def read_sheets(path: Path) -> dict[str, Cells]:
    _check_archive(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
        values, formulas = _cells(path, results=True), _cells(path, results=False)
    # A formula that no spreadsheet program has computed has no result, and stays as its text.
    return {title: formulas[title] | cells for title, cells in values.items()}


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
                    if (text := _text(value)).startswith(("# ", "% ")):
                        break  # a comment, as in a CSV file
                    if text:
                        cells[row, column] = text
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*", value):
        return f"'{value}"  # as text it has two readings, so it must not pass for a number
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).strip()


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
    for row, column in labels:
        starts = [(row, column + 1), (row + 1, column), (row + 1, column + 1)]
        if (row + 1, column) not in cells:
            starts.append((row + 2, column))
        start = next((x for x in starts if _is_entry(cells.get(x)) and x not in taken), None)
        if start is None or (start[0] > row and start[1] > column and (row + 1, column) in labels):
            continue
        (top, left), block = start, {}
        bottom = top
        while _is_entry(cells.get((bottom, left))) and (bottom, left) not in taken:
            if bottom > top and left > column and (bottom, column) in labels:
                break
            right = left
            while _is_entry(cells.get((bottom, right))):
                block[bottom, right] = cells[bottom, right]
                right += 1
            bottom += 1
        blocks[row, column] = block
        taken.update(block)
    return blocks


def _labelled(
    title: str, cells: Cells, labels: Cells, blocks: dict[tuple[int, int], Cells]
) -> list[Variable]:
    from openpyxl.utils import get_column_letter

    taken = {place for block in blocks.values() for place in block}
    for (row, column), text in cells.items():
        # It may be the rest of a matrix, beyond an empty cell or a word.
        if (row, column) not in taken and parse_number(text) is not None:
            raise InputError(
                f"sheet {title}: the number in {get_column_letter(column)}{row} belongs to no "
                "name. Write each matrix without gaps, beside or below its name; or give each a "
                "sheet of its own"
            )
    for (row, column), block in blocks.items():
        width = len({place for place in block if place[0] == row}) + 1
        if width > 1 and all((row - 1, column + i) in taken for i in range(width)):
            raise InputError(
                f"sheet {title}: {labels[row, column]} in {get_column_letter(column)}{row} could "
                "be an entry or a name. Write a number there, or leave an empty row above it"
            )
    return [
        Variable((title, labels[place]), _table_or_fault(title, block))
        for place, block in blocks.items()
    ]


def _table_or_fault(title: str, cells: Cells) -> Any:
    try:
        return table_of_sheet(cells)
    except InputError as error:
        return unreadable(f"sheet {title}: {error}")
