"""What was studied and how it was perturbed, in an engineer's words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from singlq.report.merging import some_of
from singlq.report.sources import Subject
from singlq.report.wording import counted, label, listed, number, percent

BUILTIN = {
    "rank_one_cost": "as many controls as states, a cost on one of them, and noise in R",
    "rank_one_generic": "random matrices, a cost on one control, and noise in A, B, Q and N",
    "scalar_drift": "one control that costs nothing, A = I, and noise in A, B and N",
    "nilpotent": "a chain of integrators, one control that costs nothing, and noise in A, B and R",
}
_DRAWN_AS = {
    "gaussian": "is standard normal",
    "uniform": "is uniform on [0, 1)",
    "spectral": "comes from a random matrix of norm 1",
}
_ONE_PERCENT = {
    "gaussian": "errors with a standard deviation of 1%",
    "uniform": "errors of up to 1%, all upwards",
    "spectral": "errors of 1% in norm",
}
_DISTRIBUTED = {
    "uniform": "uniform from {} to {}",
    "loguniform": "uniform in its logarithm from {} to {}",
    "normal": "normal round {} with a standard deviation of {}",
}
STRUCTURE = (
    "A problem's structure is two counts: the constraints that every optimal motion obeys (codim), "
    "and the rounds of differentiation that uncover them (steps)."
)


def heading(subject: Subject) -> str:
    source = subject.facts.get("source")
    kind = "plant" if subject.facts.get("kind") == "plant" else "model"
    return f"The {kind}: {source or subject.family}"


def introduce(subject: Subject) -> Iterator[str]:
    facts = subject.facts
    if facts.get("kind") == "plant":
        cost = "½‖Cx + Du‖²" if "C" in facts["matrices"] else "½xᵀQx + xᵀNu + ½uᵀRu"
        yield (
            f"It is ẋ = Ax + Bu with n = {counted(facts['n'], 'state')} and "
            f"m = {counted(facts['m'], 'control')}, and its cost is the integral of {cost}."
        )
        if facts["structure"]:
            yield from _structure(facts["structure"])
    elif facts.get("kind") == "python":
        axes = {
            name: values
            for name, values in list(subject.axes.items())[:-2]
            if (name, values) != ("n", [0])
        }
        given = [f"{name} = {some_of(name, v, range(len(v)))}" for name, v in axes.items()]
        given = [_cases(subject.cases), *given] if subject.cases else given
        how = "draws a new problem for each seed" if facts.get("random") else "makes the problem"
        yield f"Your function {how}" + (f", for {'; '.join(given)}." if given else ".")
    elif subject.family in BUILTIN:
        yield f"This built-in family has {BUILTIN[subject.family]}."


def _cases(cases: Mapping[str, Any]) -> str:
    count = counted(cases["count"], "case")
    if "distributions" not in cases:
        source = f" in {cases['source']}" if cases["source"] else ""
        return f"{count} of {listed(cases['parameters'])}{source}"
    laws = [
        f"{name} " + _DISTRIBUTED[kind].format(*(label(name, end) for end in ends))
        for name in cases["parameters"]
        for kind, ends in cases["distributions"][name].items()
    ]
    return f"a sample of {count}, with {', '.join(laws)}"


def _structure(found: Mapping[str, Any]) -> Iterator[str]:
    if found["steps"] <= 1 and not found["free_controls"]:
        yield "The problem is regular: every control has a cost, so the ordinary LQR applies."
    else:
        yield (
            "The problem is singular: some control costs nothing by itself, so the ordinary LQR "
            "does not apply."
        )
    yield (
        f"Every optimal motion obeys {counted(found['codim'], 'constraint')} (the codim), which "
        f"{counted(found['steps'], 'round')} of differentiation "
        f"{'uncovers' if found['steps'] == 1 else 'uncover'} (the steps); these two counts are its "
        "structure."
    )
    if free := found["free_controls"]:
        yield f"The cost leaves {counted(free, 'combination')} of the controls free to choose."
    if found["doubt"]:
        yield f"This structure is in doubt: {found['doubt'].rstrip('.')}."


def perturbation(subject: Subject) -> str:
    """How a draw is made. This is where the page explains δ."""
    names, noise = subject.facts.get("perturb"), subject.noise
    if not any(subject.axes["delta"]):
        if subject.cases and subject.seeds == 1:
            return "No random errors were added (δ = 0), so each case is one draw."
        return "Nothing was perturbed: the size δ of the errors is 0. A draw is one random seed."
    is_random = subject.facts.get("random") or subject.facts.get("kind") == "builtin"
    draw = "A draw is one such problem" if is_random else "A draw is one random copy of it"
    if not names:
        return f"{draw}, with errors of size δ ({noise} noise)."
    matrices = listed(names)
    if subject.facts["relative"]:
        return (
            f"{draw}, with each entry of {matrices} multiplied by 1 + δe, "
            f"where e {_DRAWN_AS[noise]}. So δ = 0.01 means {_ONE_PERCENT[noise]}, and zeros stay "
            "zero."
        )
    return (
        f"{draw}, with δe added to each entry of {matrices}, zeros too, "
        f"where e {_DRAWN_AS[noise]}. So δ is the size of the errors, in the matrices' own units."
    )


def error_size(subject: Subject, delta: float) -> str:
    return percent(delta) if _in_percent(subject, delta) else number(delta)


def with_errors(subject: Subject, delta: float) -> str:
    """Such as "With 1% errors in A and B"."""
    if delta == 0:
        return "With no errors"
    names = subject.facts.get("perturb")
    where = f" in {listed(names)}" if names else ""
    if _in_percent(subject, delta):
        return f"With {percent(delta)} errors{where}"
    return f"With errors of size δ = {number(delta)}{where}"


def _in_percent(subject: Subject, delta: float) -> bool:
    return bool(subject.facts.get("relative")) and delta >= 1e-6
