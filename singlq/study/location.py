"""One point of a sweep: found by its coordinates, and named in messages."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from singlq.errors import InputError
from singlq.faults import nearest
from singlq.io.text import parse_number
from singlq.study.cases import CASE
from singlq.study.command import as_text, point_command
from singlq.study.grid import Sweep

MOST_LISTED = 8
PRINTED = 1e-5  # messages print a number to six digits, and that must find it


@dataclass(frozen=True)
class Location:
    sweep: Sweep
    coordinates: dict[str, Any]  # by dimension. A measure's point may have no method and no tol

    @classmethod
    def at(cls, sweep: Sweep, combination: int, coordinates: Mapping[str, Any]) -> Location:
        """From the index that `Sweep.case` takes, and the coordinates that every sweep has."""
        own = sweep.case(combination)
        if sweep.cases:
            own[CASE] = combination // math.prod(map(len, sweep.parameters.values()))
        every = own | dict(coordinates)
        return cls(sweep, {name: every[name] for name in sweep.dimensions if name in every})

    @classmethod
    def named(cls, sweep: Sweep, given: Mapping[str, Any]) -> Location:
        """From values or their texts. A dimension that is left out has its first value, and a
        column of the cases may stand in for `case`."""
        axes, columns = _axes(sweep), sweep.cases.values | sweep.cases.labels if sweep.cases else {}
        for name in given.keys() - axes.keys() - columns.keys():
            raise InputError(f"unknown coordinate {name!r}; {nearest(name, [*axes, *columns])}")
        found = {
            name: axis[_positions(name, axis, given[name])[0] if name in given else 0]
            for name, axis in axes.items()
        }
        if chosen := [name for name in given if name in columns]:
            rows = np.array([found[CASE]] if CASE in given else axes[CASE])
            for name in chosen:
                rows = rows[_positions(name, columns[name][rows].tolist(), given[name])]
            if len(rows) > 1:
                raise InputError(f"cases {_listed(rows.tolist())} all fit; give one as case")
            found[CASE] = int(rows[0])
        return cls(sweep, found)

    @property
    def parameters(self) -> dict[str, Any]:
        """What the family's function is given."""
        cases, at = self.sweep.cases, self.coordinates
        columns = cases.values.items() if cases else ()
        of_case = {name: column.item(at[CASE]) for name, column in columns}
        return of_case | {name: at[name] for name in self.sweep.parameters}

    @property
    def command(self) -> str:
        """What makes the point again: a command or, if the study is a dict, a call."""
        sweep, axes = self.sweep, _axes(self.sweep)
        varied = {name: value for name, value in self.coordinates.items() if len(axes[name]) > 1}
        return point_command(sweep.study_file, sweep.name, varied)

    def __str__(self) -> str:
        sweep, at = self.sweep, self.coordinates
        parts = [
            f"sweep {sweep.name}",
            f"family {at['family']}" if len(sweep.families) > 1 else "",
            f"method {at['method']}" if "method" in at else "",
            f"case {at[CASE]}" if sweep.cases else "",
            *(f"{name} = {value}" for name, value in self.parameters.items()),
            f"n = {at['n']}" if at["n"] else "",
            f"δ = {at['delta']:g}",
            f"tol = {at['tol']:g}" if "tol" in at else "",
            f"seed {at['seed']}",
        ]
        return ", ".join(filter(None, parts))


def _axes(sweep: Sweep) -> dict[str, Sequence[Any]]:
    seeds = range(sweep.seeds) if isinstance(sweep.seeds, int) else sweep.seeds
    axes: dict[str, Sequence[Any]] = {"family": list(sweep.families), "method": sweep.methods}
    axes |= {CASE: range(sweep.cases.count)} if sweep.cases else {}
    axes |= sweep.parameters
    return axes | {"n": sweep.n, "delta": sweep.delta, "tol": sweep.tol, "seed": seeds}


def _positions(name: str, axis: Sequence[Any], given: Any) -> list[int]:
    """Where an axis has this value. Raise InputError if it does not."""
    text = as_text(given.item() if hasattr(given, "item") else given)  # as from a dataset
    number: Any = parse_number(text)
    found = []
    if isinstance(axis[0], str | bool):
        text = text.lower() if isinstance(axis[0], bool) else text
        found = [index for index, value in enumerate(axis) if as_text(value) == text]
    elif number is None or not abs(number) < 1e308:
        pass
    elif isinstance(axis, range):  # which may be too long to list
        found = [int(number)] if number % 1 == 0 and int(number) in axis else []
    else:
        gaps = abs(np.array(axis, dtype=float) - float(number))
        slack = PRINTED * abs(number) if isinstance(axis[int(np.nanargmin(gaps))], float) else 0
        found = np.flatnonzero(gaps <= min(np.nanmin(gaps), slack)).tolist()
    if not found:
        raise InputError(f"there is no point with {name} = {text:.60}, only {_listed(axis)}")
    return found


def _listed(axis: Sequence[Any]) -> str:
    shown = axis if len(axis) <= MOST_LISTED else [*axis[:3], "…", axis[-1]]
    return ", ".join(map(as_text, shown))
