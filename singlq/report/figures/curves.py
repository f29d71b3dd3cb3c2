"""An array over several axes, as a few curves against one of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.report.figures.canvas import Scale, cell_scale, linear_scale, log_scale, thinned
from singlq.report.style import COLOURS, MARKERS
from singlq.report.wording import label, number, place

MAX_CURVE_POINTS = 40
LONGEST_KEY = 36
_TITLES = {"delta": "size of the errors, δ", "n": "states, n", "tol": "rank tolerance, tol"}


def axis_title(axis: str) -> str:
    return _TITLES.get(axis, axis)


class Drawn(NamedTuple):
    name: str
    caption: str
    measure: str = ""


class Curve(NamedTuple):
    position: tuple[int, ...]  # on the other axes
    cut: tuple[Any, ...]  # the index of its points, in an array over all the axes
    key: str  # for the legend; empty if there is only one
    colour: str
    marker: str


class Curves:
    """Those combinations of the other axes at which `present` is true somewhere along x."""

    def __init__(self, axes: Mapping[str, Array], x: str, present: Array):
        self._axes, self._along = axes, list(axes).index(x)
        values = axes[x]
        elsewhere = tuple(k for k in range(len(axes)) if k != self._along)
        self._shown = np.flatnonzero(present.any(axis=elsewhere))
        self._shown = self._shown[thinned(len(self._shown), MAX_CURVE_POINTS)]
        self._candidates = np.argwhere(present.any(axis=self._along))
        self._others = [name for name in axes if name != x]
        self.are_categories = values.dtype.kind not in "iuf"
        if self.are_categories:
            self.scale: Scale = cell_scale(x, values[self._shown])
            self.x = np.arange(len(self._shown), dtype=float)
        else:
            values = values[self._shown]
            is_wide = values[0] > 0 and values[-1] >= 30 * values[0]
            is_log = values[-1] > 0 and (x in ("delta", "tol") or is_wide or x == "n")
            self.scale = log_scale(values) if is_log else linear_scale(values)
            self.x = self.scale.place(values)
            has_room = (np.diff(self.x) > 0.08 * np.ptp(self.scale.limits)).all()
            if has_room and x not in ("delta", "tol"):
                self.scale.ticks, self.scale.labels = self.x, [number(v, ".6g") for v in values]

    def __len__(self) -> int:
        return min(len(self._candidates), len(COLOURS))

    def __iter__(self) -> Iterator[Curve]:
        varied = np.ptp(self._candidates, axis=0) > 0
        chosen = self._candidates[thinned(len(self._candidates), len(COLOURS))]
        named = [
            {
                name: self._axes[name][k]
                for name, k, is_varied in zip(self._others, position, varied, strict=True)
                if is_varied
            }
            for position in chosen
        ]
        keys = [place(each) for each in named]
        if max(map(len, keys)) > LONGEST_KEY:
            keys = [", ".join(label(*pair) for pair in each.items()) for each in named]
        for position, key, colour, marker in zip(chosen, keys, COLOURS, MARKERS, strict=False):
            cut = (*position[: self._along], self._shown, *position[self._along :])
            yield Curve(tuple(position), cut, key, colour, marker)

    @property
    def remark(self) -> str:
        """For the caption, if some curves are left out."""
        count = len(self._candidates)
        return f" It shows {len(self)} of {count:,} curves." if count > len(self) else ""

    def dodged(self, order: int) -> Array:
        """x, moved a little for each curve, so that their bars do not hide each other."""
        step = 0.1 if self.are_categories else 0.007 * np.ptp(self.scale.limits)
        return np.asarray(self.x + step * (order - (len(self) - 1) / 2))
