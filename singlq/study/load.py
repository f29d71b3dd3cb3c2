"""Read a study file, and refuse what is wrong with it before any work starts."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from singlq.core.exact import MAX_WIDTH
from singlq.core.methods import METHODS
from singlq.errors import InputError
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.families.family import Family
from singlq.families.noise import NOISES
from singlq.families.perturbation import Perturbation
from singlq.families.plant import FileFamily
from singlq.families.python import FUNCTION_ARGUMENTS, PythonFamily, load_function
from singlq.io.documents import read_yaml
from singlq.io.load import load
from singlq.io.text import read_text
from singlq.study import schema
from singlq.study.fingerprint import function_digest
from singlq.study.grid import Sweep
from singlq.study.output import check_output
from singlq.study.secrets import conceal

MAX_POINTS = 20_000_000
CACHE_FOLDER = "cache"


@dataclass(frozen=True)
class Study:
    path: Path
    name: str
    output: str
    sweeps: dict[str, Sweep]
    cluster: schema.ClusterSection
    own_families: dict[str, Any]  # as the file gives them, with their keys in the cache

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
        return {"name": self.name, "families": self.own_families, "sweeps": sweeps}


def load_study(path: Path, output: str | None = None, scheduler: str | None = None) -> Study:
    """Read and check a study. `output` and `scheduler` take the place of the file's own."""
    with _within(str(path)):
        document = read_yaml(path)
        if not isinstance(document, dict):
            raise InputError("a study is a mapping with the keys 'name' and 'sweeps'")
        file = _validated({key: value for key, value in document.items() if value is not None})
        conceal(file.cluster.options)
        cluster = file.cluster
        if scheduler:
            cluster = schema.ClusterSection(scheduler=scheduler, tls=cluster.tls, wait=cluster.wait)
        if file.name.lower() == CACHE_FOLDER:
            raise InputError(f"name: {file.name!r} is taken by the cache's folder")
        if len({name.lower() for name in file.sweeps}) < len(file.sweeps):
            raise InputError("sweeps: two names differ only in letter case, as some disks do not")
        families: dict[str, Family] = dict(BUILTIN_FAMILIES)
        for name, section in file.families.items():
            with _within(f"families.{name}"):
                if name in BUILTIN_FAMILIES:
                    raise InputError("this is the name of a built-in family; choose another")
                families[name] = _own_family(section, path.parent)
        sweeps = {name: _sweep(name, section, families) for name, section in file.sweeps.items()}
        _check_size(sweeps.values())
        with _within("output"):
            output = check_output(output or file.output)
    own = {
        name: section.model_dump(exclude_none=True) | {"key": families[name].key}
        for name, section in file.families.items()
    }
    return Study(path, file.name, output, sweeps, cluster, own)


def nearest(word: str, valid: Iterable[str]) -> str:
    valid = list(valid)
    close = difflib.get_close_matches(word.lower(), valid, n=1, cutoff=0.4)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(valid)}"


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from None


def _validated(document: dict[str, Any]) -> schema.StudyFile:
    try:
        return schema.StudyFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better hint.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError("\n  ".join(_explain(fault) for fault in faults[:5])) from None


def _explain(fault: Any) -> str:
    place = [part for part in fault["loc"] if isinstance(part, str) and part != "[key]"]
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if fault["type"] == "extra_forbidden":
        key = place.pop()
        sections: dict[str, type[schema.Section]] = {
            "sweeps": schema.SweepSection,
            "families": schema.FamilySection,
            "cluster": schema.TlsSection if len(place) > 1 else schema.ClusterSection,
        }
        fields = (sections[place[0]] if place else schema.StudyFile).model_fields
        valid = [field.alias or name for name, field in fields.items()]
        message = f"unknown key {key!r}; {nearest(key, valid)}"
    elif fault["type"] == "missing":
        message = f"the key {place.pop()!r} is missing"
    elif fault["type"] in ("model_type", "dict_type"):
        message = "expected keys with values here"
    elif isinstance(fault["input"], int | float) and fault["type"] != "value_error":
        message += f", not {fault['input']}"
    return f"{'.'.join(place)}: {message}" if place else str(message)


def _own_family(section: schema.FamilySection, folder: Path) -> Family:
    names = sorted({name.upper() for name in section.perturb or "AB"})
    perturbation = Perturbation(tuple(names), section.relative)
    if section.file:
        problem = load(folder / Path(section.file).expanduser(), section.cost)
        _check_names("perturb", names, problem.matrices)
        return FileFamily(problem, perturbation)
    _check_names("perturb", names, "ABQNRCD")
    filename, _, name = str(section.python).rpartition(":")
    if not filename:
        raise InputError("python: expected FILE.py:FUNCTION")
    with _within(filename):
        source = read_text(folder / Path(filename).expanduser())
    try:
        parameters = inspect.signature(load_function(source, filename, name)).parameters
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{filename} raised {type(error).__name__}: {error}") from None
    required = [key for key, value in parameters.items() if value.default is value.empty]
    _check_names(f"{name}'s arguments", required, FUNCTION_ARGUMENTS)
    perturbs_itself = "delta" in parameters
    if perturbs_itself and (section.perturb or section.relative):
        raise InputError(f"{name} takes delta, so it does its own perturbing; remove 'perturb'")
    digest = function_digest(source, name)
    return PythonFamily(source, filename, name, digest, None if perturbs_itself else perturbation)


def _check_names(key: str, names: Iterable[str], valid: Iterable[str]) -> None:
    for name in names:
        if name not in list(valid):
            raise InputError(f"{key}: unknown name {name!r}; {nearest(name, valid)}")


def _sweep(name: str, section: schema.SweepSection, known: dict[str, Family]) -> Sweep:
    place = f"sweeps.{name}"
    _check_names(f"{place}.family", section.family, known)
    _check_names(f"{place}.method", section.method, METHODS)
    _check_names(f"{place}.noise", [section.noise], NOISES)
    families = {label: known[label] for label in section.family}
    plants = [family.problem for family in families.values() if isinstance(family, FileFamily)]
    sizes = section.n or [plant.n for plant in plants[:1]]
    if not sizes:
        raise InputError(f"{place}: the key 'n' is missing")
    for label, family in families.items():
        for n in sizes:
            if objection := family.objection(n):
                raise InputError(f"{place}.n: {label} has no problem of size {n}: {objection}")
    if "exact" in section.method and 2 * sizes[-1] >= MAX_WIDTH:
        raise InputError(f"{place}.n: method 'exact' is limited to 2n + m ≤ {MAX_WIDTH}")
    return Sweep(
        name,
        families,
        section.method,
        sizes,
        section.delta,
        section.tol,
        section.seeds,
        section.noise,
    )


def _check_size(sweeps: Iterable[Sweep]) -> None:
    sizes = {sweep.name: sweep.size for sweep in sweeps}
    if sum(sizes.values()) > MAX_POINTS:
        largest = max(sizes, key=lambda name: sizes[name])
        raise InputError(
            f"the study has {sum(sizes.values()):,} points ({sizes[largest]:,} in {largest}), "
            f"past the limit of {MAX_POINTS:,}. Split it into studies with the same output"
        )
