"""Editions of a user's function: what its points depend on beside its key.

Only running a function shows which files and variables it reads. So they are recorded in the
cache, and points that came of other contents go on other shelves, those of another edition. An
edition is retired if its points prove to be out of date for any other cause. No point is deleted.

A record is a small file that never changes, so any number of runs may add them at once.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from singlq.digests import sha256
from singlq.families.python import PythonFamily
from singlq.store.storage import Folder
from singlq.study.grid import Sweep
from singlq.study.load import Study
from singlq.usercode.calls import Findings
from singlq.usercode.function import ONE_OFF, UserFunction
from singlq.usercode.inputs import Input

RECORDS = "editions"  # their folder in the cache
_FIRST = "first"  # in the name of a record, for the edition whose name is empty


class Edition:
    """The records of `function.edition`, taken together."""

    def __init__(self, function: UserFunction, cache: Folder):
        self.function, self._cache = function, cache
        # The states that each input has had where runs were started, and where workers read it.
        self.on_driver: dict[Input, set[str]] = defaultdict(set)
        self.on_workers: dict[Input, set[str]] = defaultdict(set)
        self.is_unseeded = self.is_retired = False

    @classmethod
    def of(cls, function: UserFunction, cache: Folder) -> Edition:
        return _editions(function, cache).get(function.edition) or cls(function, cache)

    def changed(self) -> list[Input]:
        """The inputs that this machine has in another state than the recorded one."""
        return [each for each, states in self.on_driver.items() if states != {self._state(each)}]

    def note(self, findings: Findings) -> None:
        """Record what is new. Do so before the points that came of it are stored."""
        inputs = [
            [*each, min(self.on_driver.get(each) or [self._state(each)]), state]
            for each, state in findings.inputs.items()
            if state not in self.on_workers.get(each, ())
        ]
        if inputs or findings.is_unseeded > self.is_unseeded:
            self._add({"inputs": inputs, "is_unseeded": findings.is_unseeded})

    def retire(self) -> None:
        if not self.is_retired:
            self._add({"is_retired": True})

    def read(self, data: bytes) -> None:
        try:
            record = json.loads(data)
            for kind, name, on_driver, on_worker in record.get("inputs", ()):
                self.on_driver[each := Input(str(kind), str(name))].add(on_driver)
                self.on_workers[each].add(on_worker)
        except (ValueError, TypeError, AttributeError):  # it may have named any input
            record = {"is_retired": True}
        self.is_unseeded |= bool(record.get("is_unseeded"))
        self.is_retired |= bool(record.get("is_retired"))

    def _add(self, record: dict[str, object]) -> None:
        data, function = json.dumps(record).encode(), self.function
        if not function.digest.startswith(ONE_OFF):
            name = f"{function.edition or _FIRST}-{sha256(data)[:16]}.json"
            self._cache.write(f"{RECORDS}/{function.digest}/{name}", data)
        self.read(data)

    def _state(self, read: Input) -> str:
        return read.state(self.function.modules.folder)


def in_current_editions(study: Study, cache: Folder) -> Study:
    """The study with each function in the edition that holds now. This writes nothing."""
    current: dict[str, UserFunction] = {}
    accounts = list(study.accounts)
    for sweep in study.sweeps.values():
        for function in sweep.functions:
            if function.digest not in current:
                current[function.digest], changed = _current(function, cache)
                if changed:
                    accounts.append(
                        f"{function.name} reads {changed[0]}, which has changed, so the points "
                        "that came of it before are not used."
                    )
    sweeps = {name: _with_editions(sweep, current) for name, sweep in study.sweeps.items()}
    return replace(study, sweeps=sweeps, accounts=tuple(accounts))


def retire_all(functions: Iterable[UserFunction], cache: Folder) -> None:
    """Put every point out of use that has come of these functions so far."""
    for function in functions:
        for edition in [*_editions(function, cache).values(), Edition(function, cache)]:
            edition.retire()


def _editions(function: UserFunction, cache: Folder) -> dict[str, Edition]:
    found = {"": Edition(replace(function, edition=""), cache)}
    for file in cache.entries(f"{RECORDS}/{function.digest}"):
        if file.endswith(".json"):
            name = file.rpartition("/")[2].partition("-")[0].removeprefix(_FIRST)
            found.setdefault(name, Edition(replace(function, edition=name), cache))
            found[name].read(cache.read(file) or b"")
    return found


def _current(function: UserFunction, cache: Folder) -> tuple[UserFunction, list[Input]]:
    """And, if that edition is new, the changes that have made it so."""
    editions = dict(sorted(_editions(function, cache).items()))
    changes = {name: each.changed() for name, each in editions.items() if not each.is_retired}
    if holding := [editions[name] for name, changed in changes.items() if not changed]:
        return max(holding, key=lambda edition: len(edition.on_driver)).function, []
    # Processes that find the same inputs and records agree on the name, and others do not.
    inputs = sorted({each for edition in editions.values() for each in edition.on_driver})
    states = [each.state(function.modules.folder) for each in inputs]
    name = sha256(repr([states, list(editions), list(changes)]))[:12]
    return replace(function, edition=name), min(changes.values(), key=len, default=[])


def _with_editions(sweep: Sweep, current: dict[str, UserFunction]) -> Sweep:
    def renewed(function: UserFunction) -> UserFunction:
        return replace(function, edition=current[function.digest].edition)

    families = {
        label: replace(each, function=renewed(each.function))
        for label, each in sweep.families.items()
        if isinstance(each, PythonFamily)
    }
    measures = [
        replace(each, function=renewed(each.function)) if each.function else each
        for each in sweep.measures
    ]
    return replace(sweep, families=sweep.families | families, measures=measures)
