"""What the driver makes of that which workers have seen of the user's functions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from singlq.evaluate.recipe import Recipe
from singlq.evaluate.tile import Reading
from singlq.store.editions import Edition
from singlq.store.storage import Folder
from singlq.study.grid import Sweep
from singlq.usercode.calls import Findings
from singlq.usercode.function import UserFunction
from singlq.usercode.inputs import ABSENT, MOST_INPUTS, VARIABLE


class Outdated(Exception):
    """The stored points of these functions no longer hold. The message says how that showed."""

    def __init__(self, functions: list[UserFunction], message: str):
        super().__init__(message)
        self.functions = functions


class Inputs:
    """Those of the functions of one sweep."""

    def __init__(self, sweep: Sweep, cache: Folder):
        self._editions = {each.digest: Edition.of(each, cache) for each in sweep.functions}
        # One that has already differed between workers, as a job's number does, is no sign.
        self._before = {
            (digest, each): min(states)
            for digest, edition in self._editions.items()
            for each, states in edition.on_workers.items()
            if len(states) == 1
        }

    def recorded(self, recipe: Recipe) -> frozenset[Reading]:
        return frozenset(
            (function.digest, each, state)
            for function in recipe.functions
            for each, states in self._editions[function.digest].on_workers.items()
            for state in states
        )

    def note(self, findings: Mapping[str, Findings]) -> None:
        """Record what is new. Raise Outdated if workers have read something else before."""
        for digest, found in findings.items():
            function = self._editions[digest].function
            for each, state in found.inputs.items():
                if self._before.get((digest, each), state) != state:
                    raise Outdated(
                        [function], f"{function.name} reads {each}, which has changed on a worker"
                    )
            self._editions[digest].note(found)

    def cautions(self) -> list[str]:
        return [
            f"{edition.function.name} {caution}"
            for edition in self._editions.values()
            for caution in _cautions(edition)
        ]


def _cautions(edition: Edition) -> Iterator[str]:
    if edition.is_unseeded:
        yield (
            "draws from a generator that is unseeded or outlives the call, so its points cannot be "
            "repeated, and each measure may see another draw. Let it draw from `rng` or `seed`."
        )
    if len(edition.on_driver) >= MOST_INPUTS:
        yield (
            f"reads {MOST_INPUTS:,} files or more, so a change to one may go unnoticed. List their "
            "folder under 'depends'."
        )
    for each in edition.changed()[:1]:
        yield f"reads {each}, which changed during the run. The next run computes its points anew."
    for each, states in edition.on_workers.items():
        if len(states | (edition.on_driver[each] - {ABSENT})) > 1:
            advice = "Set it alike for all" if each.kind == VARIABLE else "List it under 'depends'"
            how = "lacks" if ABSENT in states else "has in another state"
            yield f"reads {each}, which a worker {how}. {advice}, or its points may be wrong."
            return
