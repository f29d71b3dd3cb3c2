"""A sweep's `cases`, from a file, a list of mappings or a DataFrame."""

from __future__ import annotations

import keyword
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.errors import InputError
from singlq.faults import nearest, within
from singlq.io.cells.delimited import cell_number
from singlq.io.named_columns import WORKBOOKS, read_columns
from singlq.study.cases import CaseTable
from singlq.study.values import MAX_TEXT_LENGTH, check_cases, parameter_value

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_SUMMARY = re.compile(r"(totals?|sum|summe|mean|average|mittelwert|median)\W*", re.I)
_UNWRITABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # in XML
_KINDS = {int: "a number", float: "a number", bool: "true or false", str: "text"}
_KEYS_OF_SWEEPS = ("n", "delta", "tol", "seed")


@dataclass(frozen=True)
class Reader:
    """Tells a table's parameters from its labels, by what the families' functions take."""

    arguments: Collection[str]
    takes_others: bool
    unset: Collection[str]  # the arguments that have a default, and no axis
    taken: Collection[str]  # names that no label can have

    def name(self, heading: str) -> str:
        """Such as `spring_rate` for "Spring rate (N/m)", spelt as the function spells it."""
        words = _UNIT.sub("", heading) or heading
        name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", words)).strip("_")
        alike = [each for each in self.arguments if each.casefold() == name.casefold()]
        # M and m, or K and k, are as often two quantities as one.
        return alike[0] if len(alike) == 1 and len(name) > 1 else name

    def is_named(self, heading: str) -> bool:
        return self.name(heading) in self.arguments

    def is_parameter(self, heading: str) -> bool:
        name = self.name(heading)
        is_free = name.isidentifier() and name.casefold() not in self._taken
        return name in self.arguments or (self.takes_others and is_free)

    def label(self, heading: str, others: Collection[str]) -> str:
        name = self.name(heading)[:40]
        if not name.isidentifier():
            name = f"label_{name}" if f"_{name}".isidentifier() and name else "label"
        used = {*self._taken, *(other.casefold() for other in others)}
        choices = (name, f"{name}_label", *(f"{name}_{k}" for k in range(2, len(used) + 3)))
        return next(x for x in choices if x.casefold() not in used and not keyword.iskeyword(x))

    @property
    def _taken(self) -> set[str]:
        return {name.casefold() for name in self.taken}


def read_table(given: Any, folder: Path, reader: Reader, place: str) -> tuple[CaseTable, list[str]]:
    """The table, and lines that say what was read. `place` names the key, in warnings."""
    if not isinstance(given, str):
        headings, columns = _of_list(given) if isinstance(given, list) else _of_frame(given)
        chosen = [k for k, heading in enumerate(headings) if reader.is_parameter(heading)]
        _check_size(columns)
        values = {k: columns[k] for k in chosen}
        table = _table(headings, columns, values, reader, lambda index: f"case {index}", None)
        _warn(table, reader, place)
        return table, []
    file, _, sheet = given.rpartition(":")
    if not file.lower().endswith(WORKBOOKS):
        file, sheet = given, ""
    with within(given):
        read = read_columns(folder / Path(file).expanduser(), sheet or None, reader.is_named)
        chosen = [k for k, heading in enumerate(read.headings) if reader.is_parameter(heading)]
        _check_size(read.columns)
        values = dict(zip(chosen, read.values(chosen), strict=True))
        table = _table(read.headings, read.columns, values, reader, read.place, given)
    _warn(table, reader, f"{place}: {given}")
    account = [f"{given}: {table.count:,} cases of {', '.join(table.values)}."]
    account += [f"  Kept as labels: {', '.join(table.labels)}."] * bool(table.labels)
    account += [f"  Taken for units: {', '.join(filter(None, row))}." for _, row in read.skipped]
    return table, account


def _of_list(rows: list[Any]) -> tuple[list[str], list[list[Any]]]:
    for index, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise InputError(f"case {index}: expected names with values, such as {{mass: 2}}")
    headings = list(dict.fromkeys(name for row in rows for name in row))
    return list(map(str, headings)), [[row.get(name) for row in rows] for name in headings]


def _of_frame(frame: Any) -> tuple[list[str], list[list[Any]]]:
    is_numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    frame = frame if is_numbered else frame.reset_index(allow_duplicates=True)
    columns = [column.astype(object).where(column.notna(), None) for _, column in frame.items()]
    plain = [[x.item() if isinstance(x, np.generic) else x for x in column] for column in columns]
    return list(map(str, frame.columns)), plain


def _check_size(columns: Sequence[Sequence[Any]]) -> None:
    if not (columns and columns[0]):
        raise InputError("there are no cases")
    try:
        check_cases(len(columns[0]), len(columns))
    except ValueError as error:
        raise InputError(str(error)) from None


def _table(
    headings: list[str],
    columns: Sequence[Sequence[Any]],
    parameters: dict[int, list[Any]],
    reader: Reader,
    place: Callable[[int], str],
    source: str | None,
) -> CaseTable:
    if not parameters:
        raise InputError(
            f"no column is named for an argument of the function ({', '.join(reader.arguments)}). "
            f"Its headings are {', '.join(f'{heading!r:.40}' for heading in headings[:10])}"
        )
    values: dict[str, Array] = {}
    for k, cells in parameters.items():
        if (name := reader.name(headings[k])) in values:
            raise InputError(f"two columns are named for {name!r}")
        values[name] = _parameter(name, cells, place)
    labels: dict[str, Array] = {}
    for k, heading in enumerate(headings):
        if k in parameters:
            continue
        if (name := reader.name(heading)) in _KEYS_OF_SWEEPS:
            raise InputError(
                f"{name} is the same for every case, and a key of the sweep sets it. Remove this "
                "column, or rename it"
            )
        column = _label(columns[k])
        if heading or k or column.dtype.kind != "i":  # else it is the row numbers of pandas or R
            labels[reader.label(heading, [*values, *labels])] = column
    return CaseTable(values, labels, source)


def _parameter(name: str, cells: list[Any], place: Callable[[int], str]) -> Array:
    values = []
    for index, cell in enumerate(cells):
        if cell is None:
            raise InputError(f"{place(index)}: {name} has no value. Give it one, or remove the row")
        try:
            values.append(parameter_value(cell))
        except ValueError as error:
            raise InputError(f"{place(index)}, {name}: {error}") from None
    kinds = [_KINDS[type(value)] for value in values]
    usual = Counter(kinds).most_common(1)[0][0]
    for index, kind in enumerate(kinds):
        if kind != usual:
            raise InputError(
                f"{place(index)}, {name}: {values[index]!r:.40} is {kind}, where other rows have "
                f"{usual}"
            )
    return np.array(values, dtype=object if usual == _KINDS[str] else None)


def _label(cells: Sequence[Any]) -> Array:
    """Numbers, if they lose nothing as such, as 007 would. Else text on one line."""
    texts = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][+-]?\d+)?", text) for text in texts):
        return np.array([cell_number(text) for text in texts])
    return np.array([_UNWRITABLE.sub("", x)[:MAX_TEXT_LENGTH] for x in texts], dtype=object)


def _warn(table: CaseTable, reader: Reader, place: str) -> None:
    for doubt in _doubts(table, reader):
        warnings.warn(f"{place}: {doubt}", stacklevel=2)


def _doubts(table: CaseTable, reader: Reader) -> Iterator[str]:
    unset = [name for name in reader.unset if name not in table.values]
    for name, column in table.labels.items():
        hint = nearest(name, unset) if unset else ""
        if hint.startswith("did") or (unset and column.dtype.kind == "f"):
            yield (
                f"the function takes no {name!r}, so that column is only a label, and "
                f"{', '.join(unset)} keep{'s its' if len(unset) == 1 else ' their'} default"
            )
        if _SUMMARY.fullmatch(str(column[-1])):
            yield f"its last row, {column[-1]!r}, is taken for a case. Remove it if it is none"
    rows = zip(*(column.tolist() for column in (table.values | table.labels).values()), strict=True)
    first: dict[tuple[Any, ...], int] = {}
    repeats = [(first[row], k) for k, row in enumerate(rows) if first.setdefault(row, k) != k]
    if repeats:
        more = f", and {len(repeats) - 1:,} more repeat others" if repeats[1:] else ""
        yield f"case {repeats[0][1]} repeats case {repeats[0][0]}{more}. Each is counted"
