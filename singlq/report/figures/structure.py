"""Figures of the angle, and of how often the structure is kept."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from singlq.analysis.ensemble import Ensemble
from singlq.analysis.fits import ABOVE_FLOOR, FEWEST_VALUES, rounding_floor
from singlq.analysis.paper import TABLES, tables_of
from singlq.analysis.recovery import MANY_SEEDS, breakdown_table, wilson_interval
from singlq.core.linalg.matrices import Array
from singlq.report.figures.canvas import Canvas, cell_scale, linear_scale, log_scale, thinned
from singlq.report.figures.curves import Curves, Drawn, axis_title
from singlq.report.wording import bracketed, number, percent, place, symbol

MAX_MAP_CELLS = 200  # along an axis
_MAP_NAMES = ("recovery", "recovery_largest_n")


def draw_angles(canvas: Canvas, ensemble: Ensemble, fits: pd.DataFrame) -> Iterator[Drawn]:
    """Nothing is drawn where the angle is only rounding, or only that of a wrong structure."""
    axes = ensemble.axes
    is_moved = (ensemble.median >= ABOVE_FLOOR * rounding_floor(ensemble)) & (ensemble.share >= 0.5)
    if not is_moved[..., axes["delta"] > 0, :].any():
        return
    has_curves = np.count_nonzero(axes["delta"]) > 1
    if has_curves:
        yield from _angles(canvas, ensemble, fits, "delta")
    # Against δ there is a curve for each n, which says as much unless there is a law to show.
    has_law = fits.slope[(fits.x == "n") & (fits.range == "stable")].count() > 0
    if len(axes["n"]) > 1 and (has_law or not has_curves):
        yield from _angles(canvas, ensemble, fits, "n")


def draw_recovery(canvas: Canvas, ensemble: Ensemble) -> Iterator[Drawn]:
    """Nothing is drawn if every draw keeps the structure, or none does."""
    axes, share = ensemble.axes, ensemble.share
    varied = [name for name in dict.fromkeys(("delta", "tol", *axes)) if len(axes[name]) > 1]
    if not (varied and (share < 1).any() and (share > 0).any()):
        return
    if ensemble.independent.max() >= MANY_SEEDS:
        yield _chance_of_loss(canvas, ensemble, varied[0])
    if len(varied) == 1:
        yield _recovery_curve(canvas, ensemble, varied[0])
    else:
        yield from _recovery_maps(canvas, ensemble, varied)
        yield from _breakdown(canvas, ensemble)


def _angles(canvas: Canvas, ensemble: Ensemble, fits: pd.DataFrame, x: str) -> Iterator[Drawn]:
    axes, (low, median, high) = ensemble.axes, ensemble.spread
    printed = [table.rows for table in tables_of(ensemble) if TABLES[table.number].x == x]
    # One tolerance keeps the figure readable: the paper's, or the one that is right most often.
    best = np.nansum(ensemble.share.reshape(-1, len(axes["tol"])), axis=0).argmax()
    tol = printed[0].tol.iloc[0] if printed else axes["tol"][best]
    present = (median > 0) & (axes["delta"][:, None] > 0) & (axes["tol"] == tol)
    if not present.any():
        return
    curves, low = Curves(axes, x, present), np.where(low > 0, low, median)
    shown = [band[curve.cut][present[curve.cut]] for curve in curves for band in (low, high)]
    y = log_scale(np.concatenate([*shown, *(rows.angle[rows.angle > 0] for rows in printed)]))
    lines = fits.loc[fits.x == x, ["slope", "intercept", "x_min", "x_max"]].to_numpy(float)
    shape = [len(values) for name, values in axes.items() if name != x]
    for curve in curves:
        kept, colour, key = present[curve.cut], curve.colour, curve.key
        across = curves.x[kept]
        below, middle, above = (y.place(band[curve.cut][kept]) for band in (low, median, high))
        canvas.axes.vlines(across, below, above, color=colour, lw=4, alpha=0.3)
        start = 2 * int(np.ravel_multi_index(curve.position, shape))  # two ranges a line
        for which, row in ("clean", start + 1), ("overall", start):
            if len(lines) and np.isfinite(lines[row, 0]):
                (slope, intercept), ends = lines[row, :2], np.log10(lines[row, 2:])
                canvas.axes.plot(ends, intercept + slope * ends, color=colour, lw=1.2)
                key = f"{key}, {which} slope {slope:z.2f}".removeprefix(", ")
                break
        right = ensemble.share[curve.cut][kept] >= 0.5
        style: dict[str, Any] = {"marker": curve.marker, "ls": "", "color": colour, "ms": 4.5}
        canvas.axes.plot(across[~right], middle[~right], mfc="white", **style)
        (marks,) = canvas.axes.plot(across[right], middle[right], **style)
        if key:
            canvas.explain(marks, key)
    for rows in printed:
        points = curves.scale.place(rows[x]), y.place(rows.angle)
        (marks,) = canvas.axes.plot(*points, "k+", ms=7, mew=0.8)
        canvas.explain(marks, f"the paper's Table {rows.table.iloc[0]}")
    canvas.frame(axis_title(x), curves.scale, "angle (radians)", y)
    is_nested = ensemble.draws > ensemble.seeds > 1
    hollow = (ensemble.share[present] < 0.5).any()
    yield Drawn(
        f"angle_{x}",
        f"Median angle against {symbol(x)} at tol {number(tol)}, with bars over the middle 80% of "
        + "draws."
        + (" Each is that quantile of the cases' own." if is_nested else "")
        + (" Hollow marks: most draws have the wrong structure." if hollow else "")
        + curves.remark,
    )


def _chance_of_loss(canvas: Canvas, ensemble: Ensemble, x: str) -> Drawn:
    chance = 1 - ensemble.share
    low, high = wilson_interval(chance, ensemble.independent)
    curves = Curves(ensemble.axes, x, ensemble.counted > 0)
    y = log_scale(np.concatenate([low[low > 0], high[high > 0]]))
    for order, curve in enumerate(curves):
        across = curves.dodged(order)
        style: dict[str, Any] = {"color": curve.colour, "ms": 4.5}
        below, middle, above = (y.place(band[curve.cut]) for band in (low, chance, high))
        canvas.axes.vlines(across, below, above, color=curve.colour, lw=1)
        (line,) = canvas.axes.plot(across, middle, marker="o", lw=1.2, **style)
        unseen = chance[curve.cut] == 0
        canvas.axes.plot(across[unseen], above[unseen], "v", mfc="white", **style)
        if curve.key:
            canvas.explain(line, curve.key)
    canvas.frame(axis_title(x), curves.scale, "chance of losing the structure", y)
    return Drawn(
        "chance_of_loss",
        f"The share of {ensemble.draws:,} draws that lose the structure, against {symbol(x)}. Bars "
        "are 95% binomial intervals (Wilson's). Hollow triangles: no draw lost it, and the chance "
        f"lies below the mark.{curves.remark}",
    )


def _recovery_curve(canvas: Canvas, ensemble: Ensemble, x: str) -> Drawn:
    curves = Curves(ensemble.axes, x, ensemble.counted > 0)
    (curve,) = curves
    share = ensemble.share[curve.cut]
    interval = wilson_interval(share, ensemble.independent[curve.cut])
    canvas.axes.vlines(curves.x, *interval, color=curve.colour, lw=1, alpha=0.5)
    canvas.axes.plot(curves.x, share, "o" if curves.are_categories else "o-", color=curve.colour)
    y = linear_scale([0, 1], percent)
    canvas.frame(axis_title(x), curves.scale, "draws that keep the structure", y)
    return Drawn("recovery", f"Recovery of the structure against {symbol(x)}, with 95% intervals.")


def _recovery_maps(canvas: Canvas, ensemble: Ensemble, varied: list[str]) -> Iterator[Drawn]:
    """Over the first two varied axes, with any others at their first and at their last values."""
    axes, (x, y, *others) = ensemble.axes, varied
    order = [list(axes).index(name) for name in (y, x)]
    shares = np.moveaxis(ensemble.share, order, (-2, -1))
    shares = shares.reshape(-1, *shares.shape[-2:])
    is_mixed = np.fmax.reduce(shares, axis=(1, 2)) > np.fmin.reduce(shares, axis=(1, 2))
    mixed = np.flatnonzero(is_mixed)
    colours = mpl.colormaps["cividis"]
    for k, name in zip(np.unique(mixed[[0, -1] if len(mixed) else []]), _MAP_NAMES, strict=False):
        if k != mixed[0] and np.array_equal(shares[k], shares[mixed[0]], equal_nan=True):
            continue
        rows, columns = (thinned(length, MAX_MAP_CELLS) for length in shares[k].shape)
        cells = shares[k][np.ix_(rows, columns)]
        style: dict[str, Any] = {
            "origin": "lower",
            "aspect": "auto",
            "interpolation": "none",
            "zorder": 3,
        }
        canvas.axes.imshow(cells, colours, vmin=0, vmax=1, **style)
        for level in 0, 0.25, 0.5, 0.75, 1:
            canvas.explain(Patch(color=colours(float(level))), percent(level))
        across, up = cell_scale(x, axes[x][columns]), cell_scale(y, axes[y][rows])
        canvas.frame(axis_title(x), across, axis_title(y), up)
        position = np.unravel_index(k, [len(axes[other]) for other in others])
        fixed = place({other: axes[other][i] for other, i in zip(others, position, strict=True)})
        blank = " In blank cells every draw failed." if np.isnan(cells).any() else ""
        yield Drawn(
            name,
            f"Recovery over {symbol(x)} and {symbol(y)}{bracketed(fixed)}: the share of draws that "
            f"keep the structure.{blank}",
        )


def _breakdown(canvas: Canvas, ensemble: Ensemble) -> Iterator[Drawn]:
    axes = {name: values for name, values in ensemble.axes.items() if name != "delta"}
    table, shape = breakdown_table(ensemble), [len(values) for values in axes.values()]
    holds_at, lost_at = (table[end].to_numpy().reshape(shape) for end in ("holds_at", "lost_at"))
    present: Array = (holds_at > 0) & (lost_at > 0)
    if len(np.unique(lost_at[present])) < FEWEST_VALUES:  # the sentences and the map tell it
        return
    x = next(name for name in ("n", "tol", *axes) if len(axes[name]) > 1)
    curves = Curves(axes, x, present)
    y = log_scale([holds_at[present], lost_at[present]])
    for order, curve in enumerate(curves):
        kept = present[curve.cut]
        lower, upper = (y.place(end[curve.cut][kept]) for end in (holds_at, lost_at))
        bars = canvas.axes.vlines(
            curves.dodged(order)[kept], lower, upper, color=curve.colour, lw=4
        )
        if curve.key:
            canvas.explain(bars, curve.key)
    canvas.frame(axis_title(x), curves.scale, "breakdown δ*", y)
    yield Drawn(
        "breakdown",
        "Half the draws lose the structure at a δ, called δ*, somewhere in each bar: most keep it "
        f"at the lower end, and most lose it at the upper.{curves.remark}",
    )
