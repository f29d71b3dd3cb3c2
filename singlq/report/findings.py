"""Plain sentences made from a study's tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from singlq.analysis.fits import CURVED
from singlq.analysis.recovery import SAFE_SHARE

KEYS = ["sweep", "family", "method"]
MAX_GROUPS = 40
Tables = Mapping[str, pd.DataFrame]


def cautions(run: Mapping[str, Any]) -> list[str]:
    """What a reader must know before trusting the numbers."""
    found = [
        f"The unperturbed structure of {family} is unreliable, so its angles and recovery are "
        "measured against a doubtful reference. Run singlq solve on the problem to see why."
        for family in run["unreliable_references"]
    ]
    if run["failed"]:
        found.append(
            f"{run['failed']:,} points failed, and the fits and shares leave them out. The next "
            f"run tries them again. The commonest reason: {run['failures'][0]['reason']}"
        )
    return found


def paper_findings(tables: Tables) -> list[str]:
    rows, fits = tables["paper_rows"], tables["fits"]
    if rows.empty:
        return []
    found = [
        f"Of {len(rows)} printed rows, the steps and codim come out for at least one seed in "
        f"{(rows.seeds_agreeing > 0).sum()}, and for most seeds in "
        f"{(2 * rows.seeds_agreeing > rows.seeds).sum()}."
    ]
    for table in tables["paper_slopes"].head(MAX_GROUPS).itertuples():
        own = fits[(fits.sweep == table.sweep) & (fits.method == "paper") & (fits.x == table.x)]
        stable = own[own.range == "stable"].slope.dropna()
        found.append(
            f"Table {table.table}, angle against {_symbol(table.x)}: slope {table.slope:.2f} over "
            f"all points, where the paper has {table.paper_slope:.2f}"
            + (f"; {_span(stable, '.2f')} over the stable range." if len(stable) else ".")
        )
    return found


def findings(tables: Tables) -> dict[str, list[str]]:
    """Sentences for each sweep, family and method."""
    found = {}
    for key, breakdown in list(tables["breakdown"].groupby(KEYS, sort=False))[:MAX_GROUPS]:
        fits, safe = (
            t[(t[KEYS] == list(key)).all(axis=1)] for t in (tables["fits"], tables["safe_tol"])
        )
        sentences = [_breakdown(breakdown), *_slopes(fits)]
        if breakdown.tol.nunique() > 1:
            sentences.append(_safe(safe))
        found["{}: {}, method {}".format(*key)] = sentences
    return found


def _symbol(axis: str) -> str:
    return "δ" if axis == "delta" else axis


def _span(values: pd.Series, style: str) -> str:
    low, high = format(values.min(), style), format(values.max(), style)
    return low if low == high else f"{low} to {high}"


def _slopes(fits: pd.DataFrame) -> Iterator[str]:
    for x, rows in fits[fits.range == "stable"].groupby("x"):
        fitted = rows.dropna(subset="slope")
        if fitted.empty:
            # The line that came nearest to a fit has the reason that holds for all.
            note = rows.note[rows.note.str.extract(r"(\d+) of")[0].astype(int).idxmax()]
            reason = note.removeprefix("no fit: ").replace("of delta", "of δ")
            yield f"There is no stable slope against {_symbol(x)}: {reason}."
            continue
        interval = ""
        if len(fitted) == 1 and fitted.ci_low.count():
            interval = f" (95% interval {fitted.ci_low.min():.3f} to {fitted.ci_high.max():.3f})"
        doubt = f", but it is {CURVED}" if fitted.note.str.contains(CURVED).any() else ""
        yield (
            f"Where it is stable, the angle goes as {_symbol(x)} to the power "
            f"{_span(fitted.slope, '.2f')}{interval}{doubt}."
        )


def _breakdown(rows: pd.DataFrame) -> str:
    def where(row: Any) -> str:
        named = [f"{axis} = {row[axis]:g}" for axis in ("n", "tol") if rows[axis].nunique() > 1]
        return f" ({', '.join(named)})" if named else ""

    broken, holding = rows.dropna(subset="delta_star"), rows[rows.lost_at.isna()].holds_at.dropna()
    lost = rows[rows.delta_star.isna()].lost_at.dropna()

    def cases(part: Any) -> str:
        return "" if len(part) == len(rows) else f" in {len(part)} of {len(rows)} cases"

    parts = []
    if len(broken):
        ends = (
            broken.loc[index] for index in (broken.delta_star.idxmin(), broken.delta_star.idxmax())
        )
        levels = dict.fromkeys(f"{row.delta_star:.2g}{where(row)}" for row in ends)
        parts.append(f"Half the seeds lose the structure at δ ≈ {' to '.join(levels)}.")
    if len(holding):
        parts.append(
            f"Most seeds keep the structure up to δ = {holding.min():g}, "
            f"the largest tried{cases(holding)}."
        )
    if len(lost):
        parts.append(
            f"Most seeds have lost the structure already at δ = {lost.max():g}, "
            f"the smallest tried{cases(lost)}."
        )
    return " ".join(parts) or "Every point failed."


def _safe(rows: pd.DataFrame) -> str:
    largest = rows[rows.n == rows.n.max()].dropna(subset="tol_low")
    if largest.empty:
        return f"At n = {rows.n.max()}, no tol is right for {SAFE_SHARE:.0%} of seeds at any δ."
    row = largest.iloc[-1]
    return (
        f"At n = {row.n}, the largest δ at which some tol is right for {SAFE_SHARE:.0%} of seeds "
        f"is {row.delta:.3g}, with tol {_span(row[['tol_low', 'tol_high']], '.3g')}."
    )
