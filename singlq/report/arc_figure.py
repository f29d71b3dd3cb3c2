"""The plot of one arc, and of a closed loop beside it."""

from __future__ import annotations

import textwrap
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from singlq.core.linalg.matrices import Array
from singlq.report.style import COLOURS, dress, save

_DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))
_LABELS = {"x": "state", "u": "control", "p": "costate"}
_MAX_ARROWS = 6  # at each end


def draw_arc(arc: xr.Dataset, path: Path) -> None:
    figure = Figure(figsize=(6, 6), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    for axes, name in zip(panels, _LABELS, strict=True):
        _draw_part(axes, arc, name)
        axes.set_ylabel(_LABELS[name])
        _legend(axes, arc[name].shape[1])
    panels[-1].set_xlabel("t")
    figure.suptitle(_title("Cost", arc))
    save(figure, path)


def draw_response(
    times: Array, x: Array, u: Array, cost: float, ideal: xr.Dataset | str, path: Path
) -> None:
    """The closed loop on the right; on the left, the ideal arc or why there is none."""
    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True)
    panels[0, 0].sharey(panels[0, 1])
    for (left, right), name, curves in zip(panels, "xu", (x, u), strict=True):
        _draw_curves(right, times, curves, name)
        _legend(right, curves.shape[1])
        dress(left).set_ylabel(_LABELS[name])
        if not isinstance(ideal, str):
            _draw_part(left, ideal, name)
    if isinstance(ideal, str):
        panels[0, 0].set_title("No ideal arc")
        words = textwrap.fill(ideal, 40)
        panels[0, 0].text(
            0.5, 0.5, words, ha="center", va="center", transform=panels[0, 0].transAxes
        )
    else:
        panels[0, 0].set_title(_title("The ideal arc: cost", ideal))
    panels[0, 1].set_title(f"With u = −Kx: cost {cost:.6g}")
    for axes in panels[1]:
        axes.set_xlabel("t")
    save(figure, path)


def _title(words: str, arc: xr.Dataset) -> str:
    return f"{words} {float(arc.cost):.6g}" + ("" if arc.reliable else " (unreliable)")


def _legend(axes: Axes, count: int) -> None:
    if 0 < count <= len(COLOURS):
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_curves(axes: Axes, times: Array, curves: Array, name: str) -> None:
    for index, curve in enumerate(curves.T):
        style = index % len(COLOURS)
        axes.plot(times, curve, color=COLOURS[style], ls=_DASHES[style], label=f"{name}{index + 1}")
    dress(axes)


def _draw_part(axes: Axes, arc: xr.Dataset, name: str) -> None:
    _draw_curves(axes, arc.t.values, arc[name].values, name)
    if "jump" in arc and name == "x":
        _draw_jumps(axes, arc)
    if "jump" in arc and name == "u":
        _draw_impulses(axes, arc)


def _draw_jumps(axes: Axes, arc: xr.Dataset) -> None:
    """A circle where a state was before its jump, or will be after it, on a thin line."""
    for end, jumps in zip((0, -1), arc.jump.values * [[-1], [1]], strict=True):
        for index in _significant(jumps):
            time, inner = float(arc.t[end]), float(arc.x[end, index])
            colour, values = COLOURS[index % len(COLOURS)], [inner + jumps[index], inner]
            axes.plot([time] * 2, values, "o-", color=colour, lw=0.8, markevery=[0], mfc="white")


def _draw_impulses(axes: Axes, arc: xr.Dataset) -> None:
    """An impulse has no height, so its arrow shows its sign and its label the weight."""
    height = float(np.abs(arc.u.values).max(initial=0)) or 1.0
    for end, weights in zip((0, -1), arc.impulse.values, strict=True):
        time, shown = float(arc.t[end]), _significant(weights.ravel())[-_MAX_ARROWS:]
        for place, flat in enumerate(shown):
            derivative, control = divmod(int(flat), weights.shape[1])
            weight, colour = weights[derivative, control], COLOURS[control % len(COLOURS)]
            tip = np.sign(weight) * height * (1.1 + 0.35 * place)
            arrow = {"arrowstyle": "-|>", "color": colour, "lw": 1.8, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (time, tip), (time, 0), arrowprops=arrow, annotation_clip=False)
            primes = "′" * derivative if derivative < 4 else f"^({derivative})"
            axes.annotate(
                f"{weight:.4g} δ{primes}".replace("-", "−"),
                (time, tip),
                (-7 if end else 7, 0),
                textcoords="offset points",
                color=colour,
                ha="right" if end else "left",
                va="center",
            )
            axes.update_datalim([(time, 0), (time, 1.1 * tip)])
    axes.autoscale_view()


def _significant(values: Array) -> Array:
    """The places of the values that are more than rounding, the largest last."""
    sizes = np.abs(values)
    return np.asarray(np.argsort(sizes)[np.sort(sizes) > 1e-12 * sizes.max(initial=0)])
