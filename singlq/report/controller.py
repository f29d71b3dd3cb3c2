"""How the controller of the unperturbed plant fares on the perturbed ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from singlq.analysis.recovery import wilson_interval
from singlq.core.control.design import DESIGNS
from singlq.core.control.margin import describe_margin
from singlq.core.linalg.matrices import Array
from singlq.report.merging import Table
from singlq.report.plant import error_size, with_errors
from singlq.report.sources import Subject
from singlq.report.wording import bracketed, number, percent, place, rounded_up
from singlq.study.measures import EXCESS, POLE

USUAL_DELTA = 0.01


class Outcome(NamedTuple):
    """At one δ, over all seeds and values of the parameters. What was not measured is NaN."""

    delta: float
    draws: int
    seeds: int  # the fewest that have a value at one setting
    stable: int
    pole: float  # the worst
    excess: float  # the worst
    typical_excess: float  # the median
    weakest: str  # the parameters at which the loop fares worst


def outcomes(subject: Subject) -> list[Outcome]:
    """One for each δ that has a value, or none if the sweep has no built-in measure."""
    if not (names := [name for name in (POLE, EXCESS) if name in subject.measures]):
        return []

    def column(measure: str, name: str) -> Array:  # these measures are the same at every tol
        absent = np.full(subject.shape, np.nan)
        return (subject.grid("measures", name, measure) if measure in names else absent)[..., 0]

    draws = column(names[0], "seeds")
    stable = column(POLE, "below_zero") if POLE in names else draws - column(EXCESS, "infinite")
    worst = [column(POLE, "maximum"), column(EXCESS, "maximum"), column(EXCESS, "median")]
    found = []
    for k, delta in enumerate(subject.axes["delta"]):
        if total := int(draws[..., k].sum()):
            unstable = (draws - stable)[..., k]
            judged = np.nan_to_num(worst[1 if EXCESS in names else 0][..., k], nan=-np.inf)
            badness = unstable if unstable.any() else judged
            position = (*np.unravel_index(badness.argmax(), badness.shape), k, 0)
            pole, excess, typical = (float(np.fmax.reduce(v[..., k], axis=None)) for v in worst)
            weakest = subject.place(position, without=("delta", "tol"))
            seeds = int(draws[..., k][draws[..., k] > 0].min())
            counts = total, seeds, total - int(unstable.sum())
            found.append(Outcome(delta, *counts, pole, excess, typical, weakest))
    return found


def verdict(subject: Subject, found: list[Outcome]) -> Iterator[str]:
    """At errors of a usual size, at the largest that every draw survives, and at the next."""
    first_bad = next((k for k, each in enumerate(found) if each.stable < each.draws), len(found))
    safe = found[:first_bad]
    usual = [each for each in safe if each.delta == USUAL_DELTA]
    for each in dict.fromkeys([*usual, *safe[-1:]]):
        cost = ""
        is_compared = each.delta or subject.controller  # else a plant is compared with itself
        if is_compared and each.excess > 0:
            cost = f" and costs at most {increase(each.excess)}"
            cost += bracketed(each.weakest and f"worst at {each.weakest}")
        elif is_compared and each.excess <= 0:
            cost = " and costs no more"
        yield (
            f"{with_errors(subject, each.delta)}, the controller stays stable in "
            f"{each.stable:,} of {each.draws:,} draws{cost}."
            + (" No larger errors were tried." if each is found[-1] and each.delta else "")
        )
    for each in found[first_bad : first_bad + 1]:
        yield (
            f"{with_errors(subject, each.delta)}, the loop is unstable in "
            f"{each.draws - each.stable:,} of {each.draws:,} draws"
            f"{bracketed(each.weakest and f'most at {each.weakest}')}."
        )


def increase(excess: float) -> str:
    if excess < 9:
        return f"{percent(rounded_up(excess))} more"
    return f"{number(rounded_up(1 + excess))} times as much"


def explain(subject: Subject) -> Iterator[str]:
    """Which controller this is, and what is said of its loops."""
    fixed = subject.controller
    at = bracketed(place(fixed.get("at", {})))
    nominal = f"the nominal plant{at}" if fixed else "the unperturbed plant"
    if fixed.get("family", subject.family) != subject.family:
        nominal += f" of {fixed['family']}"
    has_own = not fixed and (subject.facts.get("random") or subject.facts.get("kind") == "builtin")
    if has_own:
        yield "Each draw has its own controller u = −Kx, from singlq.lqr on its unperturbed plant."
    else:
        source = (
            "with the gain given" if fixed.get("given") else f"designed by singlq.lqr on {nominal}"
        )
        each = "case" if subject.cases and subject.seeds == 1 else "draw"
        yield f"The controller is u = −Kx, {source} and closed round each {each}."
    if not (fixed or has_own) and (subject.cases or max(subject.shape[:-2]) > 1):
        yield "Each setting of the parameters has a controller of its own."
    if subject.measures.keys() & {POLE, EXCESS}:
        yield (
            "Stable means that every pole of that loop has a negative real part; the slowest pole "
            "is the one with the largest."
        )
    if EXCESS in subject.measures:
        nominal = "the nominal plant" if fixed and not fixed["given"] else nominal
        yield f"The extra cost is over K's cost on {nominal}, averaged over initial states."
    yield from _describe_gain(subject.gain_facts, "nominal" if fixed else "unperturbed")


def caveat(found: list[Outcome]) -> Iterator[str]:
    """How far the verdict goes. Settings share their seeds, so those of one are counted."""
    if safe := [each.seeds for each in found if each.delta and each.stable == each.draws]:
        chance = float(wilson_interval(np.array(0.0), np.array(min(safe)))[1])
        yield (
            f"Draws are a sample and no guarantee: {min(safe):,} stable ones put the chance of "
            f"an unstable loop below {percent(rounded_up(chance))}, with 95% confidence."
        )


def _describe_gain(gain: Mapping[str, Any], plant: str) -> Iterator[str]:
    """A dataset of an earlier release records neither the design nor the gain margin."""
    if gain.get("bandwidth"):
        above = ". That least cost is 0, so the extra cost is measured against a small one"
        if abs(least := gain["least_cost"]) > 1e-9 * abs(gain["cost"]):
            above = f", at {percent((gain['cost'] - least) / abs(least))} more than the least"
        yield (
            "The least cost takes impulses, and K stands in for them with a bandwidth of "
            f"{number(gain['bandwidth'])} rad per unit of time{above}."
        )
        if design := gain.get("design"):
            yield f"K is of the design “{design}”: {DESIGNS[design]}."
    elif gain.get("attained"):
        yield "K has the least cost from every state."
    if margin := gain.get("gain_margin"):
        low, high = margin
        yield (
            f"The gain margin: the {plant} loop stays stable when K is multiplied by "
            f"{describe_margin(low, high or np.inf)}."
        )


def extra_cost(excess: float) -> str:
    return "unstable" if excess == np.inf else percent(excess)


def outcome_table(subject: Subject, found: list[Outcome]) -> Table:
    columns = {
        "errors δ": [error_size(subject, each.delta) for each in found],
        "stable draws": [f"{each.stable:,} of {each.draws:,}" for each in found],
        "slowest pole, worst": [number(each.pole) for each in found],
        "extra cost, median": [extra_cost(each.typical_excess) for each in found],
        "extra cost, worst": [extra_cost(rounded_up(each.excess)) for each in found],
    }
    if found[0].weakest:
        del columns["extra cost, median"]  # it differs with the parameters; the figures have it
        columns["worst at"] = [
            each.weakest if each.delta or subject.controller else "" for each in found
        ]
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
