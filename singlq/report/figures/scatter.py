"""Figures of a table of cases or a sample: a mark for each case."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.report.cases.measured import MeasuredCases
from singlq.report.figures.canvas import Canvas, Scale, cell_scale, linear_scale, log_scale, thinned
from singlq.report.figures.curves import Drawn
from singlq.report.figures.measure_curves import TITLES, scale_of
from singlq.report.style import COLOURS
from singlq.report.wording import bracketed
from singlq.study.measures import EXCESS, POLE

MOST_MARKS = 1024
MOST_EXTREMES = 32  # further marks at each end of a measure's range


def draw_cases(canvas: Canvas, cases: MeasuredCases) -> Iterator[Drawn]:
    """Each measure against the parameter that matters most to it, then against the next."""
    if cases.is_unstable.any():
        yield from _stability(canvas, cases)
    each = (_against_parameters(cases, name) for name in cases.measures)
    for pairs in zip_longest(*each):
        yield from (_measure(canvas, cases, *pair) for pair in pairs if pair)


def _against_parameters(cases: MeasuredCases, name: str) -> list[tuple[str, str]]:
    finite = (values := cases.values(name))[np.isfinite(values)]
    if not finite.size or finite.min() == finite.max():
        return []
    return [(name, parameter) for parameter in cases.ranked(cases.importance(name))]


def _stability(canvas: Canvas, cases: MeasuredCases) -> Iterator[Drawn]:
    judge = cases.judge
    names = cases.ranked(cases.importance_to_stability, cases.importance(judge))[:2]
    if len(names) < 2:
        return
    shown = _shown(cases, cases.values(judge))
    (x, across), (y, up) = (_placed(cases, name, shown) for name in names)
    _marks(canvas, cases, shown, across, up)
    canvas.frame(names[0], x, names[1], y)
    caption = f"Stable and unstable cases over {' and '.join(names)}"
    if len(cases.ranked()) > 2 and names[1] in cases.importance_to_stability | cases.importance(
        judge
    ):
        caption += ", which matter most"
    caption += f"{_at(cases)}."
    if cases.is_drawn(cases.focus) and cases.subject.seeds > 1:
        caption += " A case counts as unstable if any of its draws is."
    yield Drawn("stability", caption + _remark(cases, shown), judge)


def _measure(canvas: Canvas, cases: MeasuredCases, name: str, parameter: str) -> Drawn:
    values = cases.values(name)
    shown = _shown(cases, values)
    x, across = _placed(cases, parameter, shown)
    y = scale_of(name, values)
    _marks(canvas, cases, shown, across, np.clip(y.place(values[shown]), *y.limits))
    if name == POLE:
        canvas.axes.axhline(0, color="0.2", lw=1, ls="--")
    title = TITLES.get(name, name)
    canvas.frame(parameter, x, title, y)
    caption = f"The {title} against {parameter}{_at(cases)}."
    if cases.is_drawn(cases.focus) and cases.subject.seeds > 1:
        caption += f" A mark is a case's {'worst' if name in (POLE, EXCESS) else 'median'} draw."
    if np.isinf(values).any():
        caption += " Infinite values are drawn at the edge."
    return Drawn(f"{name}+{parameter}", caption + _remark(cases, shown), name)


def _shown(cases: MeasuredCases, values: Array) -> Array:
    """The cases to draw: an even share of them, and those with the most extreme values."""
    known = np.flatnonzero(~np.isnan(values))
    # The start of a Sobol sequence is even, but every kth point of it is not.
    even = known[:MOST_MARKS] if cases.distributions else known[thinned(len(known), MOST_MARKS)]
    order = known[np.argsort(values[known], kind="stable")]
    worst = known[known == cases.worst_case]
    return np.unique(np.concatenate([even, worst, order[:MOST_EXTREMES], order[-MOST_EXTREMES:]]))


def _placed(cases: MeasuredCases, parameter: str, shown: Array) -> tuple[Scale, Array]:
    values = cases.parameters[parameter]
    if values.dtype.kind not in "iuf":
        distinct, which = np.unique(values[shown], return_inverse=True)
        return cell_scale(parameter, distinct), which
    if law := cases.distributions.get(parameter):
        is_log = "loguniform" in law
    else:
        is_log = values.min() > 0 and values.max() >= 100 * values.min()
    scale = log_scale(values) if is_log else linear_scale(values)
    return scale, scale.place(values[shown])


def _marks(canvas: Canvas, cases: MeasuredCases, shown: Array, across: Array, up: Array) -> None:
    size = 6 if len(shown) < 100 else 3.2
    unstable = cases.is_unstable[shown]
    kinds = (~unstable, "o", "stable", 0), (unstable, "x", "unstable", 1)
    for (chosen, marker, key, edge), colour in zip(kinds, COLOURS, strict=False):
        (marks,) = canvas.axes.plot(
            across[chosen], up[chosen], marker, color=colour, ms=size, mew=edge, clip_on=False
        )
        if unstable.any() and chosen.any():
            canvas.explain(marks, key)
    if (worst := shown == cases.worst_case).any():
        (ring,) = canvas.axes.plot(across[worst], up[worst], "ko", mfc="none", ms=11, clip_on=False)
        canvas.explain(ring, f"the worst, case {cases.worst_case}")


def _at(cases: MeasuredCases) -> str:
    return bracketed(cases.subject.place(cases.focus))


def _remark(cases: MeasuredCases, shown: Array) -> str:
    count = cases.count
    if count <= MOST_MARKS:
        return ""
    return f" It shows {len(shown):,} of {count:,} cases, with the most extreme among them."
