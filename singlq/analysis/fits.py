"""Which points are fitted, and why some lines are not."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from singlq.analysis.ensemble import AXES, Cells, Ensemble
from singlq.analysis.regression import Line, Lines, fit_line
from singlq.core.linalg.matrices import EPS, Array

COLUMNS = [*AXES, "noise", "range", *Line._fields, "x_min", "x_max", "failed", "note"]

FEWEST_VALUES = 3
ABOVE_FLOOR = 30.0
HIGHEST_FLOOR = 1e-8
SATURATION = 0.05  # radians
STABLE_SHARE = 0.9
SMALLEST_STABLE_N = 10
STRAIGHT_WITHIN = 3.0
CURVED = "no clean power law"


def fit_table(ensemble: Ensemble) -> pd.DataFrame:
    rows = [*_fits(ensemble, "delta"), *_fits(ensemble, "n")]
    columns = ["sweep", "family", "method", "x", *ensemble.parameter_columns, *COLUMNS]
    return pd.DataFrame(rows, columns=columns).astype({"n": "Int64"})


def rounding_floor(ensemble: Cells) -> Array:
    """4ε√n, or the plateau where the angle does not grow over the first decade of δ."""
    n, delta, median = ensemble.axes["n"], ensemble.axes["delta"], ensemble.median
    size = np.maximum(n, 1)  # n is 0 where the family chooses its own
    floor = np.broadcast_to(4 * EPS * np.sqrt(size)[:, None], median[..., 0, :].shape)
    first = int(delta[0] == 0)
    if first:
        floor = np.fmax(floor, median[..., 0, :])
    if later := [index for index in range(first, len(delta)) if delta[index] > 9.9 * delta[first]]:
        low, high = median[..., first, :], median[..., later[0], :]
        growth = np.sqrt(delta[later[0]]) / np.sqrt(delta[first])
        is_flat = (high < low * growth) & (low < HIGHEST_FLOOR)
        floor = np.where(is_flat, np.fmax(floor, low), floor)
    return np.asarray(floor[..., None, :])


def lines_of(cells: Cells) -> Iterator[tuple[str, str, Lines]]:
    """For each x and range, a line at each value of the other axes."""
    flat = np.arange(cells.median.size).reshape(cells.median.shape)
    for x in "delta", "n":
        values = cells.axes[x]
        if len(values) < FEWEST_VALUES:
            continue
        passed = np.logical_and.accumulate(list(_tests(cells, x).values()))
        index = np.moveaxis(flat, AXES.index(x) - 3, -1).reshape(-1, len(values))
        for name, (depth, needed) in _depths(len(passed)).items():
            is_fitted = passed[needed - 1].ravel()[index].sum(axis=1) >= FEWEST_VALUES
            counts = (cells.sums[f"{name} points"] * passed[depth - 1]).ravel()[index]
            yield x, name, Lines.through(index, values, counts * is_fitted[:, None])


def interval_name(x: str, range: str) -> str:
    return f"half width of {range} against {x}"


def _tests(cells: Cells, x: str) -> dict[str, Array]:
    """By what is said of a cell that does not pass."""
    median = cells.median
    tests = {
        "failed or at δ = 0": (cells.counted > 0) & (cells.axes["delta"][:, None] > 0),
        "at the rounding floor": median >= ABOVE_FLOOR * rounding_floor(cells),
        "of the wrong structure": cells.share >= STABLE_SHARE,
        "saturated": median <= SATURATION,
    }
    if x == "n":
        large = (cells.axes[x] >= SMALLEST_STABLE_N)[:, None, None]
        tests[f"below {SMALLEST_STABLE_N}"] = np.broadcast_to(large, median.shape)
    return tests


def _depths(tests: int) -> dict[str, tuple[int, int]]:
    """For each range, how many tests a cell must pass to be fitted, and how many enough cells
    must pass for there to be a fit."""
    return {"all": (1, 2), "stable": (tests, tests)}


def _fits(ensemble: Ensemble, x: str) -> Iterator[dict[str, Any]]:
    """The `all` and the `stable` fit against x, at each value of the other axes."""
    values = ensemble.axes[x]
    if len(values) < FEWEST_VALUES:
        return
    tests = _tests(ensemble, x)
    passed = np.logical_and.accumulate(list(tests.values()))
    others = [name for name in ensemble.axes if name != x]
    for position in np.ndindex(*(len(ensemble.axes[name]) for name in others)):
        at = dict(zip(others, position, strict=True))
        line = tuple(at.get(name, slice(None)) for name in ensemble.axes)
        kept = passed[:, *line]
        row = ensemble.row(x=x, **{name: ensemble.axes[name][index] for name, index in at.items()})
        row["failed"] = int((ensemble.draws - ensemble.counted[line]).sum())
        for name, (depth, needed) in _depths(len(tests)).items():
            if kept[needed - 1].sum() >= FEWEST_VALUES:
                keys = "points", "logs", "squares", "zeros"
                sums = [ensemble.sums[f"{name} {key}"][line] * kept[depth - 1] for key in keys]
                is_pooled = ensemble.summary.cases
                (width,) = [None] if is_pooled else ensemble.sums[interval_name(x, name)][line]
                yield row | {"range": name} | _fit(values, sums, width, row["failed"])
            else:
                note = _no_fit(x, len(values), list(tests)[:needed], kept[:needed].sum(axis=1))
                yield row | {"range": name, "points": 0, "note": note}


def _fit(values: Array, sums: list[Array], half_width: float | None, failed: int) -> dict[str, Any]:
    values, counts, logs, squares = (each[sums[0] > 0] for each in (values, *sums[:3]))
    line = fit_line(values, counts, logs, squares, np.nan if half_width is None else half_width)
    notes = [f"{failed} failed points left out"] if failed else []
    if zeros := sums[3].sum():
        notes.append(f"{zeros} angles of exactly 0 left out")
    if np.isnan(line.ci_low):
        notes.append(
            f"{'pooled cases give' if half_width is None else 'one seed gives'} no interval"
        )
    misfit = logs / counts - line.slope * np.log10(values) - line.intercept
    if (factor := 10 ** np.abs(misfit).max()) > STRAIGHT_WITHIN:
        notes.append(f"{CURVED}: the angle strays from the line by a factor of {factor:.2g}")
    extent = {"x_min": values[0], "x_max": values[-1]}
    return line._asdict() | extent | {"note": "; ".join(notes)}


def _no_fit(x: str, count: int, reasons: list[str], remaining: Array) -> str:
    lost = -np.diff(remaining, prepend=count)
    parts = [f"{number} {why}" for number, why in zip(lost, reasons, strict=True) if number]
    return (
        f"no fit: too few values of {x} are left, {remaining[-1]} of {count} ({', '.join(parts)})"
    )
