"""One matplotlib figure, drawn on again and again.

Making axes and ticks is most of the cost of a small figure, so they are kept, the margins are
fixed, and scales are applied to the data in the place of matplotlib's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from singlq.core.linalg.matrices import Array
from singlq.report.style import dress, power_of_ten, save
from singlq.report.wording import label, number

MOST_TICKS = 7
LEGEND_ROW = 0.047  # of the figure's height


@dataclass
class Scale:
    """Where values go along an axis, and its ticks."""

    place: Callable[[Any], Array]
    ticks: Array  # already placed
    labels: list[str]
    limits: tuple[float, float]


def thinned(count: int, most: int) -> Array:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _scale(place: Callable[[Any], Array], values: Array, ticks: Any, labels: Any) -> Scale:
    low, high = float(place(values).min()), float(place(values).max())
    margin = 0.05 * (high - low) or 0.5
    ticks = place(np.asarray(ticks, dtype=float))
    inside = np.flatnonzero((low - margin <= ticks) & (ticks <= high + margin))
    return Scale(place, ticks[inside], [labels[i] for i in inside], (low - margin, high + margin))


def _finite(values: Any) -> Array:
    values = np.asarray(values, dtype=float).ravel()
    return np.asarray(values[np.isfinite(values)])


def _round_ticks(low: float, high: float) -> Array:
    return np.asarray(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def linear_scale(values: Any, write: Callable[[float], str] | None = None) -> Scale:
    values = _finite(values)
    ticks = _round_ticks(values.min(), values.max())
    written = ([number(tick, f".{digits}g") for tick in ticks] for digits in range(4, 18))
    labels = next(labels for labels in written if len(set(labels)) == len(labels))
    return _scale(np.asarray, values, ticks, [write(tick) for tick in ticks] if write else labels)


def log_scale(values: Any) -> Scale:
    """A 0 among the values gets a place of its own, one tick below the others."""
    values = _finite(values)
    low, high = np.log10([values[values > 0].min(), values.max()])
    step = max(1, math.ceil((high - low) / (MOST_TICKS - 1)))
    exponents = np.arange(math.floor(low / step), math.ceil(high / step) + 1) * step
    ticks = 10.0 ** exponents[exponents <= 308]
    labels = [power_of_ten(exponent) for exponent in exponents]
    if high - low < 0.7:
        ticks = _round_ticks(10**low, 10**high)
    elif high - low < 2:
        ticks = np.outer(ticks, (1, 2, 5)).ravel()
    if high - low < 2:
        labels = [number(tick, ".4g") for tick in ticks]
    kept = np.flatnonzero(ticks >= 10 ** (low - 0.05 * (high - low) - 1e-9))
    zero = low - max(high - low, 1) / 6 if values.min() == 0 else np.nan

    def place(some: Any) -> Array:
        some = np.asarray(some, dtype=float)
        return np.asarray(np.log10(some, where=some > 0, out=np.where(some == 0, zero, np.nan)))

    return _scale(place, values, [0, *ticks[kept]], ["0", *(labels[i] for i in kept)])


def signed_log_scale(values: Any, write: Callable[[float], str]) -> Scale:
    """Logarithmic both ways over the top four decades, and linear near 0."""
    values = _finite(values)
    top = math.ceil(math.log10(np.abs(values).max()))
    decades = 10.0 ** np.arange(top - 3, top + 1)
    ticks = [*-decades, 0, *decades]
    return _scale(
        lambda some: np.arcsinh(np.asarray(some) * 2 / decades[0]),
        values,
        ticks,
        [write(tick) for tick in ticks],
    )


def cell_scale(axis: str, values: Sequence[Any] | Array) -> Scale:
    """The values evenly spaced, by their indices."""
    ticks = np.arange(len(values))
    if axis in ("delta", "tol"):
        decades = [k for k, value in enumerate(values) if value == float(f"{value:.0e}")]
        powers = [k for k in decades if f"{values[k]:.0e}"[0] in "01"]
        ticks = np.array(powers) if len(powers) >= 3 else ticks
    ticks = ticks[:: math.ceil(len(ticks) / MOST_TICKS)]
    labels = [shortened(label(axis, values[k]), 56 // len(ticks)) for k in ticks.tolist()]
    return Scale(np.asarray, ticks, labels, (-0.5, len(values) - 0.5))


class Canvas:
    def __init__(self) -> None:
        self._figure = Figure(figsize=(6, 3.9))
        self._figure.set_layout_engine("none")
        self.axes = dress(self._figure.add_axes((0, 0, 1, 1)))
        self._title = self._figure.text(0.55, 0.955, "", ha="center", fontsize=10.5)
        self._x_label = self._figure.text(0.55, 0, "", ha="center")
        self._y_label = self._figure.text(0.012, 0, "", va="center", rotation=90)
        self._keys: list[tuple[Artist, str]] = []
        # Given places, matplotlib does not measure the ticks to find some.
        self.axes.set_title("", y=1)
        for axis in self.axes.xaxis, self.axes.yaxis:
            axis.set_label_coords(0, 0)

    def frame(self, x_label: str, x: Scale, y_label: str, y: Scale) -> None:
        self._x_label.set_text(shortened(x_label, 60))
        self._y_label.set_text(shortened(y_label, 40))
        self.axes.set_xticks(x.ticks, x.labels)
        self.axes.set_yticks(y.ticks, y.labels)
        self.axes.set(xlim=x.limits, ylim=y.limits)

    def explain(self, artist: Artist, text: str) -> None:
        """Add a line to the legend."""
        self._keys.append((artist, text))

    def save(self, title: str, path: Path) -> None:
        """Write the figure, and wipe it for the next."""
        self._title.set_text(shortened(title, 72))
        longest = max((len(text) for _, text in self._keys), default=1)
        columns = min(max(72 // (longest + 7), 2), 6)
        bottom = 0.135 + LEGEND_ROW * math.ceil(len(self._keys) / columns)
        widest = max((len(tick.get_text()) for tick in self.axes.get_yticklabels()), default=0)
        left = 0.07 + 0.0145 * max(widest, 4)
        self.axes.set_position((left, bottom, 0.97 - left, 0.93 - bottom))
        self._x_label.set_y(bottom - 0.115)
        self._y_label.set_y((0.93 + bottom) / 2)
        if self._keys:
            self._figure.legend(
                [artist for artist, _ in self._keys],
                [shortened(text, 36) for _, text in self._keys],
                loc="lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
                borderaxespad=0,
                labelspacing=0.3,
                columnspacing=1.2,
                handlelength=1.5,
            )
        save(self._figure, path)
        self._keys.clear()
        axes = self.axes
        for artist in *axes.lines, *axes.collections, *axes.images, *self._figure.legends:
            artist.remove()


@contextmanager
def new_canvas() -> Iterator[Canvas]:
    # A $ in a parameter's value is no formula. Text that is not drawn as curves is far quicker.
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none"}):
        yield Canvas()
