"""The tables of one sweep, as the page shows them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from singlq.report.findings import bracket
from singlq.report.merging import Row, Table, merged_table
from singlq.report.sources import Subject
from singlq.report.wording import number, span, symbol

MOST_READ = 2000  # rows of each subject; the CSV files have all
RANGES = ("all points", "clean")  # in fits.csv, all and stable

Detail = tuple[str, str, Table]  # a title, the file that has it in full, and the table


def sweep_tables(subjects: Sequence[Subject]) -> Iterator[Detail]:
    axes = subjects[0].axes
    for x in "delta", "n":
        if (subjects[0].tables["fits"].x == x).any():
            yield f"Slopes against {symbol(x)}", "fits.csv", _slopes(subjects, x)
    if any((subject.tables["recovery"].share < 1).any() for subject in subjects):
        breakdown = _table(
            subjects,
            "delta",
            ["δ*"],
            lambda subject: subject.tables["breakdown"],
            lambda row: (bracket(row.holds_at, row.lost_at) or row.note,),
        )
        yield "δ*, where half the draws lose the structure", "breakdown.csv", breakdown
        if len(axes["tol"]) > 1:
            safe = _table(
                subjects,
                "tol",
                ["tol right for 95% of draws"],
                lambda subject: subject.tables["safe_tol"],
                lambda row: (span(number(row.tol_low), number(row.tol_high)) or "none",),
            )
            yield "Safe tolerances", "safe_tol.csv", safe
    for name in () if subjects[0].cases else subjects[0].measures:  # the answers have those
        yield f"Values of {name}", "measures.csv", _measure(subjects, name)


def _slopes(subjects: Sequence[Subject], x: str) -> Table:
    def rows(subject: Subject) -> pd.DataFrame:
        return subject.tables["fits"][subject.tables["fits"].x == x]

    def say(row: Any) -> tuple[str, ...]:
        interval = span(number(row.ci_low, "z.3f"), number(row.ci_high, "z.3f"))
        note = row.note.removeprefix("no fit: ").replace("of delta", "of δ")
        return number(row.slope, "z.3f"), interval, note

    headings = ["slope", "95% interval", "note"]
    table = _table(subjects, x, headings, rows, say, range=list(RANGES))
    column = table.headings.index("range")
    table.rows.sort(key=lambda row: row[column] == RANGES[0])  # the clean ones first
    table.is_open = any(fits.slope[fits.range == "stable"].count() for fits in map(rows, subjects))
    return table


def _measure(subjects: Sequence[Subject], name: str) -> Table:
    def rows(subject: Subject) -> pd.DataFrame:
        return subject.tables["measures"][subject.tables["measures"].measure == name]

    def say(row: Any) -> tuple[str, ...]:
        values = (number(value, ".4g") for value in (row.median, row.minimum, row.maximum))
        return *values, f"{row.failed:,}" if row.failed else "", row.note

    return _table(subjects, "", ["median", "least", "greatest", "failed", "note"], rows, say)


def _table(
    subjects: Sequence[Subject],
    without: str,
    headings: list[str],
    rows_of: Callable[[Subject], pd.DataFrame],
    say: Callable[[Any], tuple[str, ...]],
    **inner: list[str],
) -> Table:
    """`rows_of` has a row for each combination of the axes but `without`, and then of `inner`."""
    families = list(dict.fromkeys(subject.family for subject in subjects))
    methods = list(dict.fromkeys(subject.method for subject in subjects))
    axes = {name: values for name, values in subjects[0].axes.items() if name != without} | inner
    rows: list[Row] = []
    for subject in subjects:
        own = families.index(subject.family), methods.index(subject.method)
        positions = islice(np.ndindex(*map(len, axes.values())), MOST_READ)
        pairs = zip(positions, rows_of(subject).head(MOST_READ).itertuples(), strict=True)
        rows += [((*own, *position), say(row)) for position, row in pairs]
    table = merged_table({"family": families, "method": methods} | axes, headings, rows)
    table.is_whole = len(rows_of(subjects[0])) <= MOST_READ
    return table


def paper_table(rows: pd.DataFrame) -> Table:
    headings = ["table", "n", "δ", "printed steps", "ours", "printed codim", "ours"]
    headings += ["seeds that agree", "printed angle", "ours", "ratio"]
    counts = ["table", "n", "delta", "paper_steps", "steps", "paper_codim", "codim"]
    cells = [
        [
            *(number(getattr(row, name), ".4g") for name in counts),
            f"{row.seeds_agreeing} of {row.seeds}",
            *(number(angle, ".1e") for angle in (row.paper_angle, row.angle)),
            number(row.angle_ratio, ".2f"),
        ]
        for row in rows.itertuples()
    ]
    return Table(headings, cells, is_open=True)
