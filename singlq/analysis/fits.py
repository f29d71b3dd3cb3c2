"""Which points are fitted, and why some lines are not."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from singlq.analysis.ensemble import AXES, Ensemble
from singlq.analysis.regression import Line, fit_line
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


def rounding_floor(ensemble: Ensemble) -> Array:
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


def _fits(ensemble: Ensemble, x: str) -> Iterator[dict[str, Any]]:
    """The `all` and the `stable` fit against x, at each value of the other axes."""
    values = ensemble.axes[x]
    if len(values) < FEWEST_VALUES:
        return
    median = ensemble.median
    # The range `all` needs enough values to pass the first two of these, and `stable` every one.
    tests = {
        "failed or at δ = 0": (ensemble.counted > 0) & (ensemble.axes["delta"][:, None] > 0),
        "at the rounding floor": median >= ABOVE_FLOOR * rounding_floor(ensemble),
        "of the wrong structure": ensemble.share >= STABLE_SHARE,
        "saturated": median <= SATURATION,
    }
    if x == "n":
        large = np.broadcast_to((values >= SMALLEST_STABLE_N)[:, None, None], median.shape)
        tests[f"below {SMALLEST_STABLE_N}"] = large
    passed = np.logical_and.accumulate(list(tests.values()))
    others = [name for name in ensemble.axes if name != x]
    for position in np.ndindex(*(len(ensemble.axes[name]) for name in others)):
        at = dict(zip(others, position, strict=True))
        line = tuple(at.get(name, slice(None)) for name in ensemble.axes)
        angle, kept = ensemble.angle[line], passed[:, *line]
        row = ensemble.row(x=x, **{name: ensemble.axes[name][index] for name, index in at.items()})
        row["failed"] = int(np.isnan(angle).sum())
        for name, depth, chosen in (
            ("all", 2, kept[0][:, None]),
            ("stable", len(tests), kept[-1][:, None] & ensemble.right[line]),
        ):
            if kept[depth - 1].sum() >= FEWEST_VALUES:
                yield row | {"range": name} | _fit(values, angle, chosen, row["failed"])
            else:
                note = _no_fit(x, len(values), list(tests)[:depth], kept[:depth].sum(axis=1))
                yield row | {"range": name, "points": 0, "note": note}


def _fit(values: Array, angle: Array, chosen: Array, failed: int) -> dict[str, Any]:
    usable = chosen & (angle > 0)
    used = usable.any(axis=1)
    values, fitted = values[used], np.where(usable, angle, np.nan)[used]
    line = fit_line(values, fitted)
    notes = [f"{failed} failed points left out"] if failed else []
    if zeros := np.count_nonzero(chosen & (angle == 0)):
        notes.append(f"{zeros} angles of exactly 0 left out")
    if np.isnan(line.ci_low):
        notes.append("one seed gives no interval")
    misfit = np.nanmean(np.log10(fitted), axis=1) - line.slope * np.log10(values) - line.intercept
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
