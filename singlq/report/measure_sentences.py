"""Sentences about a measure: how large it is, what it depends on, and where it has no value."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.report.plant import with_errors
from singlq.report.sources import Subject
from singlq.report.wording import bracketed, listed, number, percent, rounded_up, span

SAME_WITHIN = 1e-9  # relative; closer values differ by rounding


def describe_measure(subject: Subject, name: str) -> Iterator[str]:
    low, median, high = (
        subject.grid("measures", column, name).astype(float)
        for column in ("minimum", "median", "maximum")
    )
    if np.isnan(median).all():
        return
    if np.nanmin(low) == np.nanmax(high):
        has_gaps = bool(subject.grid("measures", "failed", name).any())
        yield f"{name} is {number(np.nanmin(low))} at every point{' that has a value' * has_gaps}."
        return
    deltas = subject.axes["delta"]
    measured = np.flatnonzero(~np.isnan(np.moveaxis(median, -2, 0).reshape(len(deltas), -1)).all(1))
    first, last = measured[0], measured[-1]
    base = median[..., first : first + 1, :]
    ends = [np.unravel_index(find(base), base.shape) for find in (np.nanargmin, np.nanargmax)]
    is_level = number(base[ends[0]]) == number(base[ends[1]])
    values = [
        number(base[end]) + ("" if is_level else bracketed(subject.place(end, without=["delta"])))
        for end in ends
    ]
    has_spread = (low[..., first, :] < high[..., first, :]).any()
    what = f"the median of {name}" if has_spread else name
    start = f"{with_errors(subject, deltas[first])}, {what}" if any(deltas) else what
    yield f"{start} {'is' if is_level else 'runs from'} {span(*values)}."
    if trends := _trends(subject, base):
        yield f"{'That median' if has_spread else 'It'} {listed(trends)}."
    if last > first:
        yield f"{with_errors(subject, deltas[last])}, {_change(subject, name, last)}."


def _trends(subject: Subject, values: Array) -> list[str]:
    """Along each axis, what holds at every value of the others."""
    axes_by_verb = defaultdict(list)
    for axis, (name, labels) in enumerate(subject.axes.items()):
        with np.errstate(invalid="ignore"):
            change = np.diff(values, axis=axis)
        if np.isnan(change).all():
            continue
        noise = SAME_WITHIN * np.nan_to_num(np.abs(np.delete(values, 0, axis)), posinf=0)
        rises, falls = (change > noise).any(), (change < -noise).any()
        if rises or falls:
            is_plain = rises != falls and not isinstance(labels[0], str | bool)
            axes_by_verb[("rises" if rises else "falls") if is_plain else "varies"].append(name)
        elif name != "tol":
            axes_by_verb["does not change"].append(name)
    return [f"{verb} with {listed(names)}" for verb, names in axes_by_verb.items()]


def _change(subject: Subject, name: str, position: int) -> str:
    """At the δ with this position, each draw beside its own value at the first."""

    def greatest(column: str, sign: int = 1) -> float:
        values = subject.grid("measures", column, name)[..., position, :].astype(float)
        return sign * float(np.fmax.reduce(sign * values, axis=None))

    # The tables of earlier releases lack this column.
    largest = greatest("largest_change") if "largest_change" in subject.tables["measures"] else 1
    first = subject.axes["delta"][0]
    start = f" from its value at δ = {number(first)}" if first else ""
    if largest == 0:
        return f"no draw changes it{start}"
    if largest < 1:
        return f"no draw moves it by more than {percent(rounded_up(largest))}{start}"
    return f"its draws run from {number(greatest('minimum', -1))} to {number(greatest('maximum'))}"


def measure_cautions(subject: Subject) -> Iterator[str]:
    """Measures that lack the same values for the same reason share a sentence."""
    troubles: dict[tuple[str, str, str], list[str]] = {}
    for name, rows in subject.tables["measures"].groupby("measure", sort=False):
        total = subject.seeds * len(rows)
        for column, what in ("failed", "no value"), ("unreliable", "a doubtful value"):
            if count := int(rows[column].sum()):
                notes = rows.note[rows[column] > 0]
                fitting = notes[notes.str.startswith(column)]
                reason = (fitting if len(fitting) else notes).mode().iloc[0].partition(": ")[2]
                key = what, f"{count:,} of {total:,}", reason.rstrip(".")
                troubles.setdefault(key, []).append(str(name))
    for (what, share, reason), names in troubles.items():
        yield (
            f"{listed(names)} {'has' if len(names) == 1 else 'have'} {what} at {share} points"
            + (f": {reason}." if reason else ".")
        )
