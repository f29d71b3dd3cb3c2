"""The page's tables for a sweep with cases. Neither grows with their number."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from singlq.analysis.quantiles import quantiles
from singlq.report.cases.measured import MeasuredCases, Setting
from singlq.report.controller import extra_cost
from singlq.report.merging import Table
from singlq.report.wording import bracketed, interval, label, number, span, symbol
from singlq.study.cases import CASE
from singlq.study.measures import EXCESS, POLE

MOST_CASES = 20  # that are all listed
WORST_CASES = 10  # that are listed of more
MOST_SETTINGS = 200
HEADINGS = {POLE: "slowest pole", EXCESS: "extra cost"}


def listings(cases: MeasuredCases) -> Iterator[tuple[str, Table]]:
    """Each with its title."""
    if len(rows := list(islice(_settings(cases), MOST_SETTINGS + 1))) > 1:
        yield (
            "Each setting, over all cases",
            _table(rows[:MOST_SETTINGS], len(rows) <= MOST_SETTINGS),
        )
    order, is_whole = np.arange(cases.count), cases.count <= MOST_CASES
    title = "Each case"
    if cases.worst_settings:
        order = np.argsort(-cases.values(cases.ranking_measure), kind="stable")
        order = order if is_whole else order[:WORST_CASES]
        title = "Each case, the worst first" if is_whole else f"The {WORST_CASES} worst cases"
    if cases.worst_settings or is_whole:
        rows = [_case(cases, case) for case in order.tolist()]
        yield title + bracketed(cases.subject.place(cases.focus)), _table(rows, True)


def _table(rows: list[dict[str, str]], is_whole: bool) -> Table:
    return Table(list(rows[0]), [list(row.values()) for row in rows], is_whole, is_open=True)


def _case(cases: MeasuredCases, case: int) -> dict[str, str]:
    row = {CASE: str(case)}
    row |= {name: cases.written(name, case) for name in cases.labels | cases.parameters}
    for name in cases.measures:
        row[HEADINGS.get(name, name)] = _written(name, cases.values(name)[case])
    return row


def _settings(cases: MeasuredCases) -> Iterator[dict[str, str]]:
    *shape, tols = cases.subject.shape
    medians = (cases.read(name, "median") for name in cases.measures)
    follows_tol = any(
        not np.array_equal(x[..., 1:, :], x[..., :-1, :], equal_nan=True) for x in medians
    )
    for setting in np.ndindex(*shape, tols if follows_tol else 1):
        pairs = zip(cases.subject.axes.items(), setting, strict=True)
        row = {
            symbol(name): label(name, values[k])
            for (name, values), k in pairs
            if values[1:] and (name != "tol" or follows_tol)
        }
        yield row | dict(_measured(cases, setting))


def _measured(cases: MeasuredCases, setting: Setting) -> Iterator[tuple[str, str]]:
    if cases.judge:
        counts = bounds = ""
        if cases.loops[setting].any():
            share = cases.share(setting)
            is_exact = not (cases.distributions or cases.is_drawn(setting))
            counts = f"{share.stable:,} of {share.loops:,}"
            bounds = "exact" if is_exact else interval(share.low, share.high)
        yield from {"stable loops": counts, "95% interval": bounds}.items()
    for name in cases.measures:
        least, medians, greatest = (
            cases.read(name, column)[setting] for column in ("minimum", "median", "maximum")
        )
        most = _written(name, np.fmax.reduce(greatest))
        if name in HEADINGS:
            yield f"{HEADINGS[name]}, worst", most
        else:
            yield f"{name}, median case", _written(name, quantiles(medians, [0.5])[0])
            yield f"{name}, range", span(_written(name, np.fmin.reduce(least)), most)


def _written(measure: str, value: float) -> str:
    return extra_cost(value) if measure == EXCESS else number(value)
