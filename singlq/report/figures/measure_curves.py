"""Figures of each measure, against δ and against each parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from singlq.analysis.ensemble import Ensemble
from singlq.analysis.measure_table import LEVELS, measures_of
from singlq.core.linalg.matrices import Array
from singlq.report.figures.canvas import Canvas, Scale, linear_scale, log_scale, signed_log_scale
from singlq.report.figures.curves import Curves, Drawn, axis_title
from singlq.report.wording import number, percent, symbol
from singlq.study.measures import EXCESS, POLE

TITLES = {POLE: "real part of the slowest pole", EXCESS: "extra cost"}


def draw_measures(
    canvas: Canvas, ensemble: Ensemble, is_new: Callable[[str, Array], bool]
) -> Iterator[Drawn]:
    axes = ensemble.axes
    for name in measures_of(ensemble):
        spread = ensemble.quantiles(name, LEVELS)
        if not is_new(name, spread):
            continue
        finite = spread[np.isfinite(spread)]
        if not finite.size or finite.min() == finite.max():
            continue
        present = np.asarray(np.isfinite(spread).any(axis=0))
        follows_tol = not np.array_equal(spread[..., 1:], spread[..., :-1], equal_nan=True)
        present[..., 1:] &= follows_tol
        for x in "delta", *(axis for axis in axes if axis != "delta"):
            if len(axes[x]) > 1 and (x != "tol" or follows_tol):
                yield _measure(canvas, ensemble, name, x, spread, present)


def _measure(
    canvas: Canvas, ensemble: Ensemble, name: str, x: str, spread: Array, present: Array
) -> Drawn:
    deltas, at = ensemble.axes["delta"], ""
    if x != "delta" and len(deltas) > 1:
        # The spread shows best at the largest δ, so long as its values are all there.
        gaps = np.moveaxis(~np.isfinite(spread), -2, 0).reshape(len(deltas), -1).sum(axis=1)
        delta = deltas[np.flatnonzero(gaps == gaps.min())[-1]]
        present, at = present & (deltas[:, None] == delta), f" at δ = {number(delta)}"
    curves = Curves(ensemble.axes, x, present)
    shown = np.array([spread[:, *curve.cut] for curve in curves])
    y = scale_of(name, shown)
    for order, (curve, values) in enumerate(zip(curves, shown, strict=True)):
        across, colour = curves.dodged(order), curve.colour
        least, low, median, high, greatest = np.clip(y.place(values), *y.limits)
        canvas.axes.vlines(across, least, greatest, color=colour, lw=0.8)
        canvas.axes.vlines(across, low, high, color=colour, lw=5, alpha=0.4)
        median[np.isinf(values[2])] = np.nan
        style: dict[str, Any] = {
            "marker": curve.marker,
            "ls": "" if curves.are_categories else "-",
            "ms": 4.5,
        }
        (line,) = canvas.axes.plot(across, median, color=colour, lw=1.2, **style)
        off = values[-1] == np.inf
        canvas.axes.plot(across[off], greatest[off], "x", color=colour, clip_on=False)
        if curve.key:
            canvas.explain(line, curve.key)
    if name == POLE:
        canvas.explain(canvas.axes.axhline(0, color="0.2", lw=1, ls="--"), "unstable above this")
    title = TITLES.get(name, name)
    canvas.frame(axis_title(x), curves.scale, title, y)
    caption = f"The {title} against {symbol(x)}{at}."
    if (shown[:, 0] < shown[:, -1]).any():
        caption += " Marks are medians; bars span the middle 90% of draws (thick) and all (thin)."
    if (shown == np.inf).any():
        caption += f" Crosses: some draws are {'unstable' if name == EXCESS else 'infinite'}."
    return Drawn(f"{name}+{x}", caption + curves.remark, name)


def scale_of(name: str, values: Array) -> Scale:
    finite = values[np.isfinite(values)]
    is_wide = np.abs(finite).max() / 20 > np.median(np.abs(finite))
    if name == POLE:
        return signed_log_scale([*finite, 0], number) if is_wide else linear_scale([*finite, 0])
    if name == EXCESS:
        is_wide &= np.abs(finite).max() > 0.5
        return signed_log_scale(finite, percent) if is_wide else linear_scale(finite, percent)
    # Of many evenly spread values a few lie near 0, and they are no reason for a log scale.
    if finite.min() > 0 and finite.max() > 100 * np.quantile(finite, 0.05, method="lower"):
        return log_scale(finite)
    return linear_scale(finite)
