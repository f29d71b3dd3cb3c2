"""Put a sweep together from its keys, and refuse what does not fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from singlq.core.structure.exact import MAX_WIDTH
from singlq.core.structure.methods import METHODS
from singlq.errors import InputError
from singlq.families.family import Family
from singlq.families.noise import NOISES
from singlq.families.python import FUNCTION_ARGUMENTS
from singlq.faults import check_names, nearest, within
from singlq.study.case_table import Reader, read_table
from singlq.study.cases import CASE, Cases, Sample
from singlq.study.fixed_controller import fixed_controller
from singlq.study.grid import DIMENSIONS, Sweep
from singlq.study.measures import CONTROLLER, EXCESS, MEASURE_ARGUMENTS, STATUS_SUFFIX, Measure
from singlq.study.schema import ControllerSection, SweepSection
from singlq.usercode.function import UserFunction

DEFAULT_SEEDS = 8
# A measure is a variable of the dataset, beside these.
TAKEN_BY_DATASETS = (
    *DIMENSIONS,
    *("solver", "angle", "steps", "codim", "exact_steps", "exact_codim"),
    *("margin", "reference_margin", "seconds", "status"),
)
# A parameter is also an argument of functions and of xarray's `sel`, and a column of the tables.
TAKEN_FROM_PARAMETERS = (
    *TAKEN_BY_DATASETS,
    *FUNCTION_ARGUMENTS,
    *MEASURE_ARGUMENTS,
    *("indexers", "tolerance", "drop"),
    *("sweep", "x", "range", "slope", "ci_low", "ci_high", "intercept", "r2", "points", "x_min"),
    *("x_max", "failed", "note", "share", "seeds", "delta_star", "holds_at", "lost_at", "tol_low"),
    *("tol_high", "table", "measure", "median", "mean", "count", "unreliable", "infinite"),
    *("below_zero", "minimum", "maximum", "q05", "q95", "seed_of_maximum", "largest_change"),
)


def make_sweep(
    name: str,
    section: SweepSection,
    known: dict[str, Family],
    measures: dict[str, Measure],
    folder: Path,
    accounts: list[str],
) -> Sweep:
    """`accounts` gains the lines that say what was read from a table of cases in `folder`."""
    place = f"sweeps.{name}"
    check_names(f"{place}.family", section.family, known)
    check_names(f"{place}.method", section.method, METHODS)
    check_names(f"{place}.noise", [section.noise], NOISES)
    check_names(f"{place}.measures", section.measures, measures)
    families = {label: known[label] for label in section.family}
    chosen = [measures[label] for label in section.measures]
    variables = [
        name + suffix
        for each in chosen
        for name in each.variables
        for suffix in ("", STATUS_SUFFIX)
    ]
    cases: Cases | None = None
    if section.samples:
        cases = Sample(section.distributions, section.samples)
    elif section.cases is not None:
        with within(key := f"{place}.cases"):
            reader = _reader(section, families, variables)
            cases, account = read_table(section.cases, folder, reader, key)
        accounts += account
    names = [*section.parameters, *(cases.names if cases and not section.samples else ())]
    taken = [*TAKEN_BY_DATASETS, *[CASE] * bool(cases), *names]
    _check_parameters(place, section, names, families, taken)
    check_distinct(f"{place}.measures", [*taken, *variables])
    for measure in chosen:
        _check_measure(place, section, measure, names, cases)
    if section.delta is None and _need(families, "delta"):
        raise InputError(f"{place}: the key 'delta' is missing")
    sizes = _sizes(place, section, families)
    functions = [family.function for family in families.values() if family.function]
    functions += [measure.function for measure in chosen if measure.function]
    arguments = {name for function in functions for name in function.arguments.named}
    is_random = section.delta is not None or bool(arguments & {"rng", "seed", "noise"})
    sweep = Sweep(
        name,
        families,
        section.method,
        sizes,
        section.delta or [0.0],
        section.tol,
        section.seeds or (DEFAULT_SEEDS if is_random else 1),
        section.noise,
        section.axes,
        chosen,
        timeout=section.timeout,
        cases=cases,
    )
    if section.controller is None:
        return sweep
    with within(f"{place}.controller"):
        return _with_controller(sweep, section.controller)


def _reader(section: SweepSection, families: dict[str, Family], variables: list[str]) -> Reader:
    for label, family in families.items():
        if not family.function:
            raise InputError(f"{label} is no function, so it takes none")
    every = [family.function.arguments for family in families.values() if family.function]
    free = {name: each for each in every for name in each.named if name not in FUNCTION_ARGUMENTS}
    given = section.parameters
    return Reader(
        list(free),
        all(each.takes_others for each in every),
        [name for name, each in free.items() if name not in (*each.required, *given)],
        [*TAKEN_FROM_PARAMETERS, CASE, *given, *variables],
    )


def _with_controller(sweep: Sweep, section: ControllerSection) -> Sweep:
    users = [each for each in sweep.measures if each.function is None or each.wants(CONTROLLER)]
    if not users:
        raise InputError(
            "no measure uses it. Add 'measures: [slowest_pole, cost_excess]', or give a measure of "
            f"your own the argument {CONTROLLER!r}"
        )
    if CONTROLLER in sweep.parameter_names:
        raise InputError("a parameter has this name too; give it another")
    controller = fixed_controller(section, sweep, any(each.name == EXCESS for each in users))
    bound = {each.name: replace(each, controller=controller) for each in users}
    measures = [bound.get(each.name, each) for each in sweep.measures]
    return replace(sweep, controller=controller, measures=measures)


def check_distinct(place: str, names: Iterable[str]) -> None:
    """Names that become files must differ in more than letter case, which some disks ignore."""
    seen: dict[str, str] = {}
    for name in names:
        if other := seen.get(name.casefold()):
            raise InputError(
                f"{place}: the name {name!r} is taken; choose another"
                if other == name
                else f"{place}: {name!r} and {other!r} differ only in letter case, as some disks "
                "do not; choose another name"
            )
        seen[name.casefold()] = name


def _check_parameters(
    place: str,
    section: SweepSection,
    names: list[str],
    families: dict[str, Family],
    taken: list[str],
) -> None:
    keys = {
        name: f"{place}.{'parameters' if name in section.parameters else 'cases'}" for name in names
    }
    for name in names:
        if name in TAKEN_FROM_PARAMETERS:
            raise InputError(f"{keys[name]}: singlq uses the name {name!r}; choose another")
        if names.count(name) > 1:
            raise InputError(f"{keys[name]}: {name} is a column of 'cases' too; remove one")
    check_distinct(f"{place}.parameters", taken)
    for label, family in families.items():
        if not family.function:
            if section.parameters:
                raise InputError(f"{place}.parameters: {label} is no function, so it takes none")
            continue
        function = family.function
        for name in names:
            if not function.arguments.takes(name):
                free = [each for each in function.arguments.named if each not in FUNCTION_ARGUMENTS]
                hint = f"; {nearest(name, free)}" if free else ""
                raise InputError(f"{keys[name]}: {function.name} takes no {name!r}{hint}")
        _check_required(
            f"{place}: the family {label}", function, [*FUNCTION_ARGUMENTS, *names], section
        )


def _check_measure(
    place: str, section: SweepSection, measure: Measure, names: list[str], cases: Cases | None
) -> None:
    if not (function := measure.function):
        return
    who = f"{place}: the measure {measure.name}"
    for label in cases.labels if cases else ():
        if measure.wants(label):
            raise InputError(
                f"{who} takes {label!r}, but that column is only a label. Let the family's "
                "function take it too"
            )
    if section.controller is None and CONTROLLER in set(function.arguments.required) - set(names):
        raise InputError(f"{who} takes {CONTROLLER!r}, so the sweep needs that key")
    offered = [*MEASURE_ARGUMENTS, *names, *[CONTROLLER] * (section.controller is not None)]
    _check_required(who, function, offered, section)


def _check_required(
    who: str, function: UserFunction, offered: list[str], section: SweepSection
) -> None:
    column = "" if section.cases is None else " or in a column of 'cases'"
    for name in function.arguments.required:
        if name not in offered:
            raise InputError(
                f"{who} needs the argument {name!r}. List its values under the sweep's "
                f"'parameters'{column}; what it can be given now is {', '.join(offered)}"
            )


def _need(families: dict[str, Family], key: str) -> bool:
    """Whether one of the families has no problem without this key."""
    return any(
        key in family.function.arguments.required if family.function else family.problem is None
        for family in families.values()
    )


def _sizes(place: str, section: SweepSection, families: dict[str, Family]) -> list[int]:
    plants = [family.problem for family in families.values() if family.problem]
    sizes = section.n or [plant.n for plant in plants[:1]]
    if not sizes and _need(families, "n"):
        raise InputError(f"{place}: the key 'n' is missing")
    for label, family in families.items():
        for n in sizes:
            if objection := family.objection(n):
                raise InputError(f"{place}.n: {label} has no problem of size {n}: {objection}")
    if "exact" in section.method and 2 * max(sizes, default=0) >= MAX_WIDTH:
        raise InputError(f"{place}.n: method 'exact' is limited to 2n + m ≤ {MAX_WIDTH}")
    return sizes or [0]
