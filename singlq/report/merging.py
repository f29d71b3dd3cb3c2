"""Tables for a reader, in which rows that say the same are one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from singlq.report.wording import label, listed, symbol

Axes = Mapping[str, Sequence[Any]]
Row = tuple[tuple[int, ...], tuple[str, ...]]  # an index into each axis, and what the row says


@dataclass
class Table:
    headings: list[str]
    rows: list[list[str]]
    is_whole: bool = True
    is_open: bool = False  # else the page shows only its title, until that is clicked


def merged(axes: Axes, rows: Iterable[Row]) -> list[tuple[dict[str, str], tuple[str, ...]]]:
    """Each distinct saying, with the values of the varied axes for which it holds.

    Rows are joined along one axis at a time, so a joined row holds for every combination of the
    values that it names.
    """
    joined: list[tuple[tuple[tuple[int, ...], ...], tuple[str, ...]]]
    joined = [(tuple((index,) for index in position), said) for position, said in rows]
    for axis in reversed(range(len(axes))):
        groups: dict[Any, list[int]] = defaultdict(list)
        for position, said in joined:
            groups[position[:axis], position[axis + 1 :], said] += position[axis]
        joined = [
            ((*before, tuple(indices), *after), said)
            for (before, after, said), indices in groups.items()
        ]
    return [
        (
            {
                name: some_of(name, values, indices)
                for (name, values), indices in zip(axes.items(), position, strict=True)
                if len(values) > 1
            },
            said,
        )
        for position, said in joined
    ]


def merged_table(axes: Axes, headings: Sequence[str], rows: Iterable[Row]) -> Table:
    """An axis with one value has no column, and nor has a heading under which nothing is said."""
    found = merged(axes, rows)
    kept = [index for index in range(len(headings)) if any(said[index] for _, said in found)]
    varied = [symbol(name) for name, values in axes.items() if len(values) > 1]
    return Table(
        [*varied, *(headings[index] for index in kept)],
        [[*where.values(), *(said[index] for index in kept)] for where, said in found],
    )


def some_of(axis: str, values: Sequence[Any], indices: Sequence[int]) -> str:
    """Some values of an axis: a run of numbers by its ends, and others in a list."""
    indices = sorted(indices)
    is_run = len(indices) > 2 and indices[-1] - indices[0] == len(indices) - 1
    if is_run and not isinstance(values[0], str):
        return f"{label(axis, values[indices[0]])} to {label(axis, values[indices[-1]])}"
    return listed([label(axis, values[index]) for index in indices])
