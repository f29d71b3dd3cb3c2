"""The figures of a study. Their number and size are bounded, however large its grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from singlq.analysis.ensemble import AXES, Ensemble
from singlq.analysis.paper import TABLES, tables_in
from singlq.analysis.recovery import breakdown_table, wilson_interval
from singlq.core.matrices import Array
from singlq.report.style import COLOURS, MARKERS, dress, new_figure, power_of_ten, save

MAX_FIGURES = 80
MAX_CURVE_POINTS = 40
MAX_MAP_CELLS = 200  # along an axis
SYMBOLS = {"n": "n", "delta": "δ", "tol": "tol"}

Drawn = tuple[str, Figure, str]  # a name, the figure, and its caption


def draw_figures(
    ensembles: Iterable[Ensemble], count: int, fits: pd.DataFrame, folder: Path
) -> None:
    """Draw into `folder`, with a list in captions.csv. `count` is the number of ensembles."""
    folder.mkdir(exist_ok=True)
    listed: list[dict[str, str]] = []
    for ensemble in itertools.islice(ensembles, MAX_FIGURES):
        own = fits[(fits[list(ensemble.labels)] == pd.Series(ensemble.labels)).all(axis=1)]
        sweep, family, method, _ = ensemble.labels.values()
        for name, figure, caption in itertools.islice(
            _figures(ensemble, own), max(1, MAX_FIGURES // count)
        ):
            figure.suptitle(f"{sweep}: {family}, method {method}", fontsize=11, wrap=True)
            file = f"{sweep}+{family}+{method}+{name}.svg"  # no name can hold a plus
            save(figure, folder / file)
            listed.append({"sweep": sweep, "file": file, "caption": caption})
    pd.DataFrame(listed, columns=["sweep", "file", "caption"]).to_csv(
        folder / "captions.csv", index=False
    )


def _figures(ensemble: Ensemble, fits: pd.DataFrame) -> Iterator[Drawn]:
    varied = [name for name in AXES if len(ensemble.axes[name]) > 1]
    if not ensemble.counted.any():
        return
    for x in "delta", "n":
        if x in varied and (ensemble.median[:, ensemble.axes["delta"] > 0] > 0).any():
            yield _angles(ensemble, fits[fits.x == x], x)
    if len(varied) == 1 and np.nanmin(ensemble.share) < 1:
        yield _recovery_curve(ensemble, varied[0])
    elif len(varied) == 2:
        yield _recovery_map(
            ensemble,
            "delta" if "delta" in varied else "n",
            varied[-1] if "tol" in varied else "n",
            0,
        )
    elif len(varied) == 3:
        yield from (_recovery_map(ensemble, "delta", "tol", index) for index in (0, -1))
    if len(varied) > 1 and (table := breakdown_table(ensemble)).delta_star.count() > 1:
        yield _breakdown(table, "n" if "n" in varied else "tol")


def _thinned(count: int, most: int) -> Array:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _log_axes(x: str, y_label: str | None) -> tuple[Figure, Axes]:
    figure = new_figure()
    axes = dress(figure.add_subplot())
    axes.set_xscale("log")
    axes.set_xlabel(SYMBOLS[x])
    if y_label:
        axes.set_yscale("log")
        axes.set_ylabel(y_label)
    return figure, axes


def _label_ticks(axis: Axis, are_sizes: bool = False) -> None:
    low, high = axis.get_view_interval()
    if high / low < 5:
        axis.set_major_locator(ticker.MaxNLocator(5, integer=are_sizes))
    elif high / low < 300:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_minor_locator(ticker.NullLocator())
    plain = "{:g}" if are_sizes else "{:.3g}" if high / low < 300 else None
    axis.set_major_formatter(
        lambda value, _: plain.format(value) if plain else power_of_ten(math.log10(value))
    )


def _finish(figure: Figure, axes: Axes, x: str) -> Figure:
    _label_ticks(axes.xaxis, x == "n")
    if axes.get_yscale() == "log":
        _label_ticks(axes.yaxis)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _angles(ensemble: Ensemble, fits: pd.DataFrame, x: str) -> Drawn:
    figure, axes = _log_axes(x, "angle (radians)")
    other = "n" if x == "delta" else "delta"
    printed = [rows for number, rows in tables_in(ensemble) if TABLES[number].x == x]
    # One tolerance keeps the figure readable: the paper's, or the one that is right most often.
    tols = ensemble.axes["tol"]
    best = np.nansum(ensemble.share, axis=(0, 1)).argmax()
    k = np.searchsorted(tols, printed[0].tol.iloc[0]) if printed else best
    spread = np.array(
        [ensemble.quantile(0.1), ensemble.median, ensemble.quantile(0.9), ensemble.share]
    )
    spread = spread[..., k] if x == "delta" else spread[..., k].transpose(0, 2, 1)
    shown = _thinned(len(ensemble.axes[x]), MAX_CURVE_POINTS)
    curves = np.flatnonzero(ensemble.axes[other] > 0)
    for index, colour, marker in zip(
        curves[_thinned(len(curves), len(COLOURS))], COLOURS, MARKERS, strict=False
    ):
        value, visible = ensemble.axes[other][index], shown[ensemble.axes[x][shown] > 0]
        visible = visible[spread[1, index, visible] > 0]
        values, (low, median, high, share) = ensemble.axes[x][visible], spread[:, index, visible]
        axes.fill_between(
            values, np.where(low > 0, low, median), high, color=colour, alpha=0.2, lw=0
        )
        axes.plot(values, median, marker, color=colour, mfc="white", ms=4.5)
        label = f"{SYMBOLS[other]} = {value:{'d' if other == 'n' else '.3g'}}"
        lines = fits[(fits[other] == value) & (fits.tol == tols[k])].dropna(subset="slope")
        for fit in lines.tail(1).itertuples():  # the stable fit, if there is one
            ends = np.array([fit.x_min, fit.x_max])
            axes.plot(ends, 10**fit.intercept * ends**fit.slope, color=colour, lw=1.2)
            label += f", {fit.range} slope {fit.slope:.2f}"
        right = share >= 0.5
        axes.plot(values[right], median[right], marker, color=colour, ms=4.5, label=label)
    for rows in printed:
        axes.plot(
            rows[x],
            rows.angle,
            "k+",
            ms=7,
            mew=0.8,
            label=f"the paper's Table {rows.table.iloc[0]}",
        )
    caption = (
        f"Median angle against {SYMBOLS[x]} at tol {tols[k]:g}, with the middle 80% of seeds "
        "shaded and the fitted line. Hollow marks: most seeds have the wrong structure."
    )
    return f"angle_{x}", _finish(figure, axes, x), caption


def _recovery_curve(ensemble: Ensemble, x: str) -> Drawn:
    figure, axes = _log_axes(x, None)
    shown = _thinned(len(ensemble.axes[x]), MAX_MAP_CELLS)
    values, share = ensemble.axes[x][shown], ensemble.share.ravel()[shown]
    values = np.where(values > 0, values, np.nan)
    interval = wilson_interval(share, ensemble.counted.ravel()[shown])
    axes.fill_between(values, *interval, color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(values, share, "o-", color=COLOURS[0], ms=4)
    axes.set(ylabel="share of seeds with the right structure", ylim=(-0.03, 1.03))
    caption = f"Recovery against {SYMBOLS[x]}, with its 95% interval."
    return "recovery", _finish(figure, axes, x), caption


def _recovery_map(ensemble: Ensemble, x: str, y: str, index: int) -> Drawn:
    fixed = next(name for name in AXES if name not in (x, y))
    share = ensemble.share.transpose([AXES.index(name) for name in (fixed, y, x)])[index]
    rows, columns = (_thinned(length, MAX_MAP_CELLS) for length in share.shape)
    figure = new_figure()
    axes = figure.add_subplot()
    image = axes.imshow(
        share[np.ix_(rows, columns)],
        "cividis",
        vmin=0,
        vmax=1,
        origin="lower",
        aspect="auto",
        interpolation="none",
    )
    figure.colorbar(image, label="share of seeds with the right structure")
    for axis, name, shown in (axes.xaxis, x, columns), (axes.yaxis, y, rows):
        ticks = _cell_ticks(ensemble.axes[name][shown], name == "n")
        values = ensemble.axes[name][shown[ticks]]
        labels = [
            f"{v:g}" if name == "n" or v == 0 else power_of_ten(math.log10(v)) for v in values
        ]
        axis.set_ticks(ticks, labels)
        axis.set_label_text(SYMBOLS[name])
    value = ensemble.axes[fixed][index]
    axes.set_title(f"{SYMBOLS[fixed]} = {value:g}", fontsize=10)
    caption = f"Recovery over {SYMBOLS[x]} and {SYMBOLS[y]} at {SYMBOLS[fixed]} = {value:g}."
    blank = " In white cells every seed failed." if np.isnan(share).any() else ""
    return "recovery" + ("_largest_n" if index else ""), figure, caption + blank


def _cell_ticks(values: Array, are_sizes: bool) -> Array:
    """Up to nine cells to label: powers of ten, where the axis has some."""
    decades = np.flatnonzero(
        [value == 0 or value == float(f"1e{round(math.log10(value))}") for value in values]
    )
    cells = np.arange(len(values)) if are_sizes or len(decades) < 3 else decades
    return cells[:: math.ceil(len(cells) / 9)]


def _breakdown(table: pd.DataFrame, x: str) -> Drawn:
    figure, axes = _log_axes(x, "breakdown δ*")
    other = "tol" if x == "n" else "n"
    curves = list(table.dropna(subset="delta_star").groupby(other))
    for index, colour, marker in zip(
        _thinned(len(curves), len(COLOURS)), COLOURS, MARKERS, strict=False
    ):
        value, rows = curves[index]
        rows = rows.iloc[_thinned(len(rows), MAX_CURVE_POINTS)]
        axes.fill_between(rows[x], rows.holds_at, rows.lost_at, color=colour, alpha=0.2, lw=0)
        axes.plot(
            rows[x],
            rows.delta_star,
            marker=marker,
            color=colour,
            ms=4.5,
            label=f"{other} = {value:g}",
        )
    caption = "The δ at which half the seeds lose the structure, between the grid values around it."
    return "breakdown", _finish(figure, axes, x), caption
