"""Read a study, and refuse what is wrong with it before any work starts."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from singlq.errors import InputError
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.families.family import Family
from singlq.families.perturbation import Perturbation
from singlq.families.plant import FileFamily
from singlq.families.python import PythonFamily
from singlq.faults import check_names, within
from singlq.io.load import read_problem
from singlq.study import schema
from singlq.study.document import read_document
from singlq.study.grid import Sweep
from singlq.study.measures import BUILTIN_MEASURES, Measure
from singlq.study.output import check_output
from singlq.study.secrets import conceal
from singlq.study.sweeps import check_distinct, make_sweep
from singlq.study.values import MAX_POINTS, MAX_ROWS
from singlq.usercode.load import user_function

CACHE_FOLDER = "cache"


@dataclass(frozen=True)
class Study:
    label: str  # for messages: the path of its file, or "the study"
    folder: Path  # its own paths start here
    name: str
    output: str
    sweeps: dict[str, Sweep]
    cluster: schema.ClusterSection
    own_families: dict[str, Any]  # as the study gives them, with their keys in the cache
    accounts: tuple[str, ...]  # lines that say what was read from its files

    @property
    def size(self) -> int:
        return sum(sweep.size for sweep in self.sweeps.values())

    @property
    def cache_url(self) -> str:
        return f"{self.output}/{CACHE_FOLDER}"

    @property
    def results_url(self) -> str:
        return f"{self.output}/{self.name}"

    def resolved(self) -> dict[str, Any]:
        """Everything that decides the numbers. Where they are computed and kept does not."""
        sweeps = {name: sweep.settings() for name, sweep in self.sweeps.items()}
        keys = {each.name: each.key() for sweep in self.sweeps.values() for each in sweep.measures}
        resolved = {"name": self.name, "families": self.own_families, "sweeps": sweeps}
        return resolved | ({"measures": keys} if keys else {})


def load_study(
    source: str | os.PathLike[str] | Mapping[str, Any],
    output: str | None = None,
    scheduler: str | None = None,
) -> Study:
    """Read and check a study: a file, or a dict whose paths start at the working folder.

    `output` and `scheduler` take the place of the study's own.
    """
    source = Path(source) if isinstance(source, str | os.PathLike) else source
    label, folder = (
        (str(source), source.parent) if isinstance(source, Path) else ("the study", Path())
    )
    with within(label):
        file = read_document(source)
        conceal(file.cluster.options)
        cluster = file.cluster
        if scheduler:
            cluster = schema.ClusterSection(scheduler=scheduler, tls=cluster.tls, wait=cluster.wait)
        if file.name.lower() == CACHE_FOLDER:
            raise InputError(f"name: {file.name!r} is taken by the cache's folder")
        check_distinct("sweeps", file.sweeps)
        accounts: list[str] = []
        own = {name: _family(name, keys, folder, accounts) for name, keys in file.families.items()}
        origins = {name: _origin(file.families[name], family) for name, family in own.items()}
        measures = {name: _measure(name, keys, folder) for name, keys in file.measures.items()}
        known: dict[str, Family] = {**BUILTIN_FAMILIES, **own}
        sweeps = {
            name: replace(
                make_sweep(name, section, known, BUILTIN_MEASURES | measures, folder, accounts),
                study=file.name,
                origins=origins,
                study_file=label if isinstance(source, Path) else None,
            )
            for name, section in file.sweeps.items()
        }
        _check_size(sweeps.values())
        with within("output"):
            output = check_output(output or file.output)
    given = {name: _as_given(file.families[name], origins[name], own[name]) for name in own}
    return Study(label, folder, file.name, output, sweeps, cluster, given, tuple(accounts))


def results_url_of(path: Path, output: str | None) -> str:
    """That of a study that is known to be sound, without reading its plants and functions."""
    with warnings.catch_warnings(action="ignore"):
        file = read_document(path)
    return f"{check_output(output or file.output)}/{file.name}"


def _family(name: str, section: schema.FamilySection, folder: Path, accounts: list[str]) -> Family:
    with within(place := f"families.{name}"):
        if name in BUILTIN_FAMILIES:
            raise InputError("this is the name of a built-in family; choose another")
        names = sorted({name.upper() for name in section.perturb or "AB"})
        perturbation = Perturbation(tuple(names), section.relative)
        if section.python is not None:
            check_names("perturb", names, "ABQNRCD")
            function = user_function(section.python, section.depends, folder, place)
            if "delta" not in function.arguments.named:
                return PythonFamily(function, perturbation)
            if section.perturb or section.relative:
                raise InputError(
                    f"{function.name} takes delta, so it does its own perturbing; remove 'perturb'"
                )
            return PythonFamily(function, None)
        if (problem := section.problem) is None:
            path = folder / Path(str(section.file)).expanduser()
            reading = read_problem(path, section.cost, section.names, section.line)
            reading.warn()
            problem = reading.problem
            accounts += reading.account
        check_names("perturb", names, problem.matrices)
        return FileFamily(problem, perturbation)


def _measure(name: str, section: schema.MeasureSection, folder: Path) -> Measure:
    with within(place := f"measures.{name}"):
        if name in BUILTIN_MEASURES:
            raise InputError("this is the name of a built-in measure; choose another")
        if taken := BUILTIN_MEASURES.keys() & section.outputs:
            raise InputError(f"outputs: {min(taken)} is a built-in measure; choose another name")
        function = user_function(section.python, section.depends, folder, place)
    return Measure(name, function.summary or name, function, tuple(section.outputs))


def _origin(section: schema.FamilySection, family: Family) -> str | None:
    if family.function:
        return section.python if isinstance(section.python, str) else family.function.name
    return section.file


def _as_given(section: schema.FamilySection, origin: str | None, family: Family) -> dict[str, Any]:
    given = section.model_dump(exclude_defaults=True, exclude={"python", "problem"})
    if section.file is None:
        given |= {"python": origin} if origin else {"problem": repr(section.problem)}
    return given | {"relative": section.relative, "key": family.key}


def _check_size(sweeps: Collection[Sweep]) -> None:
    limits = {
        "points": (MAX_POINTS, {sweep.name: sweep.size for sweep in sweeps}),
        "rows in its tables": (MAX_ROWS, {sweep.name: sweep.rows for sweep in sweeps}),
    }
    for what, (limit, sizes) in limits.items():
        if sum(sizes.values()) > limit:
            largest = max(sizes, key=sizes.__getitem__)
            raise InputError(
                f"the study has {sum(sizes.values()):,} {what} ({sizes[largest]:,} in {largest}), "
                f"past the limit of {limit:,}. Split it into studies with the same output"
            )
