"""Plain sentences on how the structure stands up to noise."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from singlq.analysis.fits import CURVED, STABLE_SHARE
from singlq.analysis.recovery import MANY_SEEDS, SAFE_SHARE
from singlq.core.linalg.matrices import Array
from singlq.report.merging import merged, some_of
from singlq.report.sources import Sources, Subject
from singlq.report.wording import bracketed, listed, number, rounded_up, span, symbol

MAX_GROUPS = 40
MOST_BRACKETS = 3
FAR_ABOVE = 1000
_MOSTLY = f"The structure was kept in {SAFE_SHARE:.0%} of draws or more"
# A note of the fits, in which no value above the rounding floor had the right structure.
_ONLY_ROUNDING = r", 0 of .* at the rounding floor(?:, \d+ of the wrong structure)?\)"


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
            f"run tries them again. {_commonest(run['failures'])}"
        )
    of_points = tuple(f": {each['reason']}" for each in run.get("failures", ()))
    if own := [f for f in run.get("measure_failures", ()) if not f["reason"].endswith(of_points)]:
        found.append(
            f"{sum(each['points'] for each in own):,} values of measures failed, and are NaN. The "
            f"next run tries them again. {_commonest(own)}"
        )
    return [*found, *run.get("cautions", ())]


def _commonest(failures: Sequence[Mapping[str, Any]]) -> str:
    command = failures[0].get("command")  # a dataset alone does not know its study
    again = f". To make one such point again: {command}" if command else ""
    return f"The commonest reason: {failures[0]['reason'].removesuffix('.')}{again}"


def paper_findings(sources: Sources) -> list[str]:
    rows, fits = sources.paper_rows, sources.fits
    if rows.empty:
        return []
    found = [
        f"Of {len(rows)} printed rows, the steps and codim come out for at least one seed in "
        f"{(rows.seeds_agreeing > 0).sum()}, and for most seeds in "
        f"{(2 * rows.seeds_agreeing > rows.seeds).sum()}."
    ]
    for table in sources.paper_slopes.head(MAX_GROUPS).itertuples():
        own = fits[(fits.sweep == table.sweep) & (fits.method == "paper") & (fits.x == table.x)]
        clean = own[own.range == "stable"].slope.dropna()
        found.append(
            f"Table {table.table}, angle against {symbol(table.x)}: slope {table.slope:.2f} over "
            f"all points, where the paper has {table.paper_slope:.2f}"
            + (f"; {_slope_span(clean)} over the clean range." if len(clean) else ".")
        )
    return found


def findings(subjects: Sequence[Subject]) -> dict[str, list[str]]:
    """Sentences under a title for each sweep, family and method; methods that agree share one."""
    methods = defaultdict(list)
    for subject in subjects[:MAX_GROUPS]:
        is_ever_kept = (subject.tables["recovery"].share >= STABLE_SHARE).any()
        slopes = dict.fromkeys(_slopes(subject.tables["fits"]) if is_ever_kept else ())
        sentences = (*_recovery(subject), *slopes)
        methods[subject.sweep, subject.family, sentences].append(subject.method)
    return {
        f"{sweep}: {family}, method{'s' * (len(names) > 1)} {listed(names)}": list(sentences)
        for (sweep, family, sentences), names in methods.items()
    }


def advice(subjects: Sequence[Subject]) -> list[str]:
    """What all the sweeps together say about choosing tol."""
    cells = []
    for subject in subjects:
        rows = subject.tables["recovery"].dropna(subset="share")
        with np.errstate(divide="ignore", over="ignore"):
            ratio = rows.tol.to_numpy(float) / rows.delta.to_numpy(float)
        cells.append(np.array([ratio, rows.share.to_numpy(float) >= SAFE_SHARE]))
    ratio, is_safe = np.hstack([np.empty((2, 0)), *cells])
    if is_safe.all():
        perturbed = [subject.facts.get("perturb") or [] for subject in subjects]
        names = list(dict.fromkeys(name for each in perturbed for name in each))
        limit = f" The errors were in {listed(names)} only." if all(perturbed) else ""
        found = f"{_MOSTLY} at every δ and tol tried, so for these errors any such tol will do."
        return [found + limit] if np.isfinite(ratio).any() else []
    enough = ratio[np.isfinite(ratio) & (ratio > 1.001 * ratio[is_safe == 0].max())]
    if not enough.size:
        if ratio[is_safe == 0].max() < FAR_ABOVE:
            return ["No tol that was tried was safely above these errors. Try larger ones."]
        return [
            "Some tol lost the structure although it was far above δ, so a larger one is not "
            "always safer. Choose it case by case."
        ]
    least = rounded_up(enough.min())
    bound = "δ" if least == 1 else f"{number(least, ',.6g')} times δ"
    return [
        f"{_MOSTLY} wherever tol was at least {bound}. For problems like these, choose tol so, "
        "with δ the size of the errors in your data."
    ]


def _slopes(fits: pd.DataFrame) -> Iterator[str]:
    for x, rows in fits[fits.range == "stable"].groupby("x"):
        fitted = rows.dropna(subset="slope")
        if fitted.empty:
            # Any other reason for having no slope is left to the table.
            if rows.note.str.contains(_ONLY_ROUNDING).all():
                yield "Where nearly all draws keep the structure, the angle is only rounding."
            continue
        interval = ""
        if len(fitted) == 1 and fitted.ci_low.count():
            low, high = f"{fitted.ci_low.min():z.3f}", f"{fitted.ci_high.max():z.3f}"
            interval = f" (95% interval {low} to {high})" if low != high else ""
        doubt = f", but it is {CURVED}" if fitted.note.str.contains(CURVED).any() else ""
        yield (
            f"In the clean range, the angle goes as {symbol(x)} to the power "
            f"{_slope_span(fitted.slope)}{interval}{doubt}."
        )


def _slope_span(slopes: pd.Series) -> str:
    return span(f"{slopes.min():z.2f}", f"{slopes.max():z.2f}")


def _recovery(subject: Subject) -> Iterator[str]:
    share = subject.grid("recovery", "share").astype(float)
    deltas, tols = subject.axes["delta"], subject.axes["tol"]
    if np.isnan(share).all():
        yield "Every point failed."
        return
    tried = f"tol = {some_of('tol', tols, range(len(tols)))}"
    if np.nanmax(share) == 0:
        yield f"No draw has the right structure at any δ, with {tried}."
        return
    if np.nanmin(share) == 1:
        largest = deltas[np.nonzero(share == 1)[-2].max()]
        remark = ", the largest tried" if largest == deltas[-1] else ""
        reach = f" up to δ = {number(largest)}{remark}" if largest else ""
        yield f"Every draw keeps the structure{reach}, with {tried}."
    else:
        yield from _brackets(subject, share)
        if len(tols) > 1:
            yield _safe(subject, share)
    if subject.seeds >= MANY_SEEDS:
        yield from _rare_losses(subject, share)


def bracket(holds_at: float, lost_at: float) -> str:
    """δ* as it was measured: between two values of the grid, or beyond one of its ends."""
    if np.isnan(lost_at):
        return "" if np.isnan(holds_at) else f"above {number(holds_at)}"
    if np.isnan(holds_at):
        return f"below {number(lost_at)}" if lost_at else "wrong with no errors"
    return f"between {number(holds_at)} and {number(lost_at)}"


def _brackets(subject: Subject, share: Array) -> Iterator[str]:
    rows = subject.tables["breakdown"]
    if rows.lost_at.isna().all():
        worst = np.unravel_index(np.nanargmin(share), share.shape)
        draws = int(subject.grid("recovery", "seeds")[worst])
        lost = round((1 - share[worst]) * draws)
        yield (
            f"Most draws keep the structure at every δ. At worst {lost:,} of {draws:,} "
            f"lose it{bracketed(subject.place(worst))}."
        )
        return
    axes = {name: values for name, values in subject.axes.items() if name != "delta"}
    positions = np.ndindex(*map(len, axes.values()))
    lost, wrong, held = [], [], []
    for position, holds_at, lost_at in zip(positions, rows.holds_at, rows.lost_at, strict=True):
        if holds_at < lost_at:
            lost.append((lost_at, position, bracket(holds_at, lost_at)))
        elif lost_at >= 0:
            wrong.append((lost_at, position, f"at δ = {number(lost_at)}"))
        elif holds_at >= 0:
            held.append((holds_at, position, f"up to δ = {number(holds_at)}"))
    tols = subject.axes["tol"]
    opening = "" if tols[1:] else f"With tol = {number(tols[0])}, "
    for start, cases in (
        ("most draws have the wrong structure already", wrong),
        ("half the draws lose the structure at a δ", lost),
        ("most draws keep the structure", held),
    ):
        groups = merged(axes, ((position, (said,)) for _, position, said in sorted(cases)))
        parts = [
            said + bracketed("; ".join(f"{name} = {values}" for name, values in where.items()))
            for where, (said,) in groups
        ]
        if len(parts) > MOST_BRACKETS:
            parts = [f"{parts[0]} at worst", f"{parts[-1]} at best, among other cases"]
        if parts:
            sentence, opening = f"{opening}{start} {listed(parts)}.", ""
            yield sentence[0].upper() + sentence[1:]


def _last_good(subject: Subject, is_good: Array) -> tuple[int, Array] | None:
    """The largest δ at which some tol is good for the largest n and all parameters, and those."""
    good = np.asarray(is_good[..., -1, :, :].reshape(-1, *subject.shape[-2:]).all(axis=0))
    rows = np.flatnonzero(good.any(axis=1))
    return (int(rows[-1]), np.flatnonzero(good[rows[-1]])) if len(rows) else None


def _at_largest_n(subject: Subject) -> str:
    return f" at n = {subject.axes['n'][-1]}" if subject.axes["n"][1:] else ""


def _safe(subject: Subject, share: Array) -> str:
    if not (found := _last_good(subject, share >= SAFE_SHARE)):
        return f"No tol is right for {SAFE_SHARE:.0%} of draws at any δ{_at_largest_n(subject)}."
    return (
        f"Choose tol = {some_of('tol', subject.axes['tol'], found[1].tolist())} for errors of "
        f"δ = {number(subject.axes['delta'][found[0]])}{_at_largest_n(subject)}, the largest at "
        f"which some tol is right for {SAFE_SHARE:.0%} of draws."
    )


def _rare_losses(subject: Subject, share: Array) -> Iterator[str]:
    if found := _last_good(subject, share == 1):
        k, tols = found
        chance = 1 - subject.grid("recovery", "ci_low")[..., -1, k, :][..., tols].min()
        yield (
            f"With δ = {number(subject.axes['delta'][k])} and "
            f"tol = {some_of('tol', subject.axes['tol'], tols.tolist())}{_at_largest_n(subject)}, "
            f"no draw loses it, which puts the chance below {number(rounded_up(chance))} with 95% "
            "confidence."
        )
