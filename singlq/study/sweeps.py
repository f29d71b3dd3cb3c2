"""Put a sweep together from its keys, and refuse what does not fit."""

from __future__ import annotations

from collections.abc import Iterable

from singlq.core.structure.exact import MAX_WIDTH
from singlq.core.structure.methods import METHODS
from singlq.errors import InputError
from singlq.families.family import Family
from singlq.families.noise import NOISES
from singlq.families.python import FUNCTION_ARGUMENTS
from singlq.faults import check_names, nearest
from singlq.study.grid import DIMENSIONS, Sweep
from singlq.study.measures import MEASURE_ARGUMENTS, STATUS_SUFFIX, Measure
from singlq.study.schema import SweepSection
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
    *("below_zero", "minimum", "maximum", "q05", "q95"),
)


def make_sweep(
    name: str, section: SweepSection, known: dict[str, Family], measures: dict[str, Measure]
) -> Sweep:
    place = f"sweeps.{name}"
    check_names(f"{place}.family", section.family, known)
    check_names(f"{place}.method", section.method, METHODS)
    check_names(f"{place}.noise", [section.noise], NOISES)
    check_names(f"{place}.measures", section.measures, measures)
    families = {label: known[label] for label in section.family}
    chosen = [measures[label] for label in section.measures]
    _check_parameters(place, section, families)
    for measure in chosen:
        if measure.function:
            offered = [*MEASURE_ARGUMENTS, *section.parameters]
            _check_required(f"{place}: the measure {measure.name}", measure.function, offered)
    if section.delta is None and _need(families, "delta"):
        raise InputError(f"{place}: the key 'delta' is missing")
    sizes = _sizes(place, section, families)
    functions = [family.function for family in families.values() if family.function]
    functions += [measure.function for measure in chosen if measure.function]
    arguments = {name for function in functions for name in function.arguments.named}
    is_random = section.delta is not None or bool(arguments & {"rng", "seed", "noise"})
    return Sweep(
        name,
        families,
        section.method,
        sizes,
        section.delta or [0.0],
        section.tol,
        section.seeds or (DEFAULT_SEEDS if is_random else 1),
        section.noise,
        section.parameters,
        chosen,
        timeout=section.timeout,
    )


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


def _check_parameters(place: str, section: SweepSection, families: dict[str, Family]) -> None:
    for name in section.parameters:
        if name in TAKEN_FROM_PARAMETERS:
            raise InputError(f"{place}.parameters: singlq uses the name {name!r}; choose another")
    variables = [name + suffix for name in section.measures for suffix in ("", STATUS_SUFFIX)]
    check_distinct(f"{place}.parameters", [*TAKEN_BY_DATASETS, *section.parameters])
    check_distinct(f"{place}.measures", [*TAKEN_BY_DATASETS, *section.parameters, *variables])
    for label, family in families.items():
        if not family.function:
            if section.parameters:
                raise InputError(f"{place}.parameters: {label} is no function, so it takes none")
            continue
        function = family.function
        for name in section.parameters:
            if not function.arguments.takes(name):
                free = [each for each in function.arguments.named if each not in FUNCTION_ARGUMENTS]
                hint = f"; {nearest(name, free)}" if free else ""
                raise InputError(f"{place}.parameters: {function.name} takes no {name!r}{hint}")
        offered = [*FUNCTION_ARGUMENTS, *section.parameters]
        _check_required(f"{place}: the family {label}", function, offered)


def _check_required(who: str, function: UserFunction, offered: list[str]) -> None:
    for name in function.arguments.required:
        if name not in offered:
            raise InputError(
                f"{who} needs the argument {name!r}. List its values under the sweep's "
                f"'parameters'; what it can be given now is {', '.join(offered)}"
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
