"""What the measures say of a table of cases or a sample as a whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from singlq.analysis.quantiles import quantiles
from singlq.analysis.sensitivity import FEWEST_CASES
from singlq.report.cases.measured import MeasuredCases, Setting
from singlq.report.controller import increase
from singlq.report.plant import with_errors
from singlq.report.wording import (
    bracketed,
    chance,
    counted,
    interval,
    label,
    listed,
    number,
    percent,
    rounded_up,
    span,
)
from singlq.study.command import point_command
from singlq.study.measures import EXCESS, POLE

MOST_NAMED = 3  # of the parameters that matter
MOST_LABELS = 2  # in the name of a case
TELLING_SHARE = 0.1  # of the cases, which a bound on the unstable ones must clear


def verdict(cases: MeasuredCases) -> Iterator[str]:
    """At the largest δ that every loop survives, and at the next."""
    index, fails = cases.worst_settings.index(cases.focus), bool(cases.is_unstable.any())
    for setting in cases.worst_settings[max(index - fails, 0) : index + 1]:
        yield _stability(cases, setting)
    if EXCESS in cases.measures:
        yield from _cost(cases)
    if cases.importance_to_stability:
        yield _matter(cases.importance_to_stability, "stability") + _region(cases)
    elif shares := cases.importance(cases.ranking_measure):
        yield _matter(shares, "the slowest pole" if cases.ranking_measure == POLE else "the cost")
    yield _worst(cases)


def _stability(cases: MeasuredCases, setting: Setting) -> str:
    subject, share = cases.subject, cases.share(setting)
    total = counted(share.loops, "case" if subject.seeds == 1 else "draw")
    if share.stable < share.loops:
        said = f"the loop is unstable in {share.loops - share.stable:,} of {total}"
    else:
        said = f"the loop stays stable in {share.stable:,} of {total}"
    if share.loops < cases.count * subject.seeds:
        said += " that have a value"
    if subject.seeds > 1 and share.stable < share.loops:
        affected = np.count_nonzero(cases.unstable[setting])
        said += f", in {affected:,} of the {counted(cases.count, 'case')}"
    opening = [with_errors(subject, cases.delta(setting))] if any(subject.axes["delta"]) else []
    if where := subject.place(setting, without=("delta", "tol")):
        opening.append(f"at the worst setting ({where})")
    if not subject.controller:
        opening.append("with a controller designed for each case")
    sentence = ", ".join([*opening, f"{said}."])
    if cases.distributions or cases.is_drawn(setting):
        sentence += (
            f" So {chance(share.stable / share.loops)} are stable, with a 95% interval of "
            f"{interval(share.low, share.high)}."
        )
    return sentence[0].upper() + sentence[1:]


def _cost(cases: MeasuredCases) -> Iterator[str]:
    values, is_fixed = cases.values(EXCESS), cases.subject.controller
    finite = values[np.isfinite(values)]
    if not finite.size or not (is_fixed or cases.delta(cases.focus)):
        return
    has_others = finite.size < cases.count
    start = f"In the {counted(finite.size, 'stable case')} it" if has_others else "It"
    than = "on the nominal plant" if is_fixed else "without errors"
    if finite.max() <= 0:
        yield f"{start} costs no more than {than}."
        return
    most, half = increase(finite.max()), np.quantile(finite, 0.5, method="inverted_cdf")
    yield (
        f"{start} costs at most {most} {'than' if most.endswith('more') else 'as'} {than}, and in "
        f"half of {'them' if has_others else 'the cases'} "
        f"{f'at most {increase(half)}' if half > 0 else 'no more'}."
    )


def _worst(cases: MeasuredCases) -> str:
    case, measure = cases.worst_case, cases.ranking_measure
    assert case is not None
    value, name = cases.values(measure)[case], _name(cases, case)
    if value == np.inf and measure == EXCESS:  # which cannot tell one unstable loop from another
        return f"The first unstable one is {name}."
    draw = " in its worst draw" if cases.subject.seeds > 1 and cases.is_drawn(cases.focus) else ""
    if measure == POLE:
        return f"The worst is {name}. Its slowest pole has the real part {number(value)}{draw}."
    return f"The worst is {name}. Its extra cost is {percent(value)}{draw}."


def worst_command(cases: MeasuredCases, study_file: str | None) -> str:
    assert cases.worst_case is not None
    coordinates = cases.coordinates(cases.worst_case, cases.ranking_measure)
    return point_command(study_file, cases.subject.sweep, coordinates)


def _name(cases: MeasuredCases, case: int) -> str:
    """Such as "case 3 (North bay), with mass = 2 and spring = 8"."""
    texts = [x[case] for x in cases.labels.values() if x.dtype == object and x[case]]
    numeric = [name for name, x in cases.labels.items() if x.dtype != object]
    texts += [f"{name} = {cases.written(name, case)}" for name in numeric]
    *first, last = (f"{name} = {cases.written(name, case)}" for name in cases.parameters)
    given = f"{', '.join(first)} and {last}" if first else last
    return f"case {case}{bracketed(', '.join(texts[:MOST_LABELS]))}, with {given}"


def _matter(shares: Mapping[str, float], result: str) -> str:
    (first, most), *others = list(shares.items())[:MOST_NAMED]
    rest = listed([f"{name} for {_rough(share)}" for name, share in others])
    return (
        f"For {result}, {first} matters most: by itself it accounts for {_rough(most)} of the "
        f"differences between cases{bracketed(rest)}."
    )


def _rough(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _region(cases: MeasuredCases) -> str:
    """Where the unstable cases lie along the parameter that matters most, if that says much."""
    name = next(iter(cases.importance_to_stability))
    values = cases.parameters[name]
    unstable = values[cases.is_unstable]
    if values.dtype.kind not in "iuf":
        kinds = [label(name, value) for value in np.unique(unstable)]
        is_telling = len(kinds) < len(np.unique(values))
        return f" Every unstable case has {name} = {listed(kinds, 'or')}." if is_telling else ""
    ends = []
    if np.mean(values < unstable.min()) >= TELLING_SHARE:
        ends.append(f"at least {number(-rounded_up(-unstable.min(), 3))}")
    if np.mean(values > unstable.max()) >= TELLING_SHARE:
        ends.append(f"at most {number(rounded_up(unstable.max(), 3))}")
    return f" In every unstable case, {name} is {listed(ends)}." if ends else ""


def explain_interval(cases: MeasuredCases) -> Iterator[str]:
    share = cases.share(cases.focus)
    is_drawn = cases.is_drawn(cases.focus)
    if cases.distributions:
        yield (
            "The interval is Wilson's. It assumes that the parameters are independent and follow "
            "the distributions above, and treats the cases as random, though a Sobol sample is "
            "more even and so usually closer."
        )
    elif is_drawn:
        yield "The interval is Wilson's, for these cases alone under random draws of this kind."
    else:
        yield (
            "The count is exact for these cases. If they were picked at random from many, Wilson's "
            f"95% interval for the stable share of those is {interval(share.low, share.high)}."
        )
    if is_drawn:
        yield (
            f"All cases share the same {counted(cases.subject.seeds, 'seed')}, so the interval "
            f"counts only {counted(share.independent, 'loop')} as independent"
            + ("; more seeds would narrow it." if share.independent == cases.subject.seeds else ".")
        )
        yield "A case is judged by its worst draw."


def explain_importance(cases: MeasuredCases) -> str:
    if cases.count < FEWEST_CASES:
        return f"It takes {FEWEST_CASES} cases or more to tell which parameters matter."
    linked = " In a table, a parameter also gets the credit for those that vary with it."
    return (
        "What a parameter accounts for is its share of the variance of the cases' ranks; the rest "
        "comes from several together. One that cannot be told from chance is not named."
        + ("" if cases.distributions else linked)
    )


def describe_over_cases(cases: MeasuredCases, name: str) -> Iterator[str]:
    values = cases.values(name)
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return
    where = bracketed(cases.subject.place(cases.focus))
    what = f"A case's median {name}" if cases.subject.seeds > 1 else name
    least, greatest = (known[find(values[known])] for find in (np.argmin, np.argmax))
    if number(values[least]) == number(values[greatest]):
        which = " that has a value" * (known.size < cases.count)
        yield f"{what} is {number(values[least])} in every case{which}{where}."
        return
    low, middle, high = map(number, quantiles(values, [0.05, 0.5, 0.95]))
    most = f" and 90% of cases from {span(low, high)}" if len(known) >= 100 else ""
    yield (
        f"{what} runs from {number(values[least])} to {number(values[greatest])}{where}, with a "
        f"median of {middle}{most}."
    )
    yield f"It is least in case {least}, and greatest in {_name(cases, greatest)}."
    if shares := cases.importance(name):
        yield _matter(shares, name)
