"""An evaluator in a process of its own, which can be ended even inside compiled code.

A user's function always runs so. The process is new in each run, so it never outlives an edit, and
a crash or a leak in it costs no worker.
"""

from __future__ import annotations

from typing import Any

from singlq.evaluate.evaluator import Evaluator
from singlq.evaluate.processes import Child, Crash, Overrun, drop_child, take_child
from singlq.evaluate.recipe import Recipe, check_code

MEMORY_SHARE = 0.5  # of what a thread may use; past it the process is replaced


class Inline:
    """The same calls, in this thread and with no limit."""

    def __init__(self, recipe: Recipe, n: int):
        self._recipe, self._n = recipe, n
        self._evaluator: Evaluator | None = None

    def call(self, limit: float | None, name: str, *arguments: object) -> Any:
        self._evaluator = self._evaluator or Evaluator(self._recipe, self._n)
        return getattr(self._evaluator, name)(*arguments)

    def shed_leaks(self, memory: float) -> bool:
        return False

    def close(self) -> None:
        pass


class Isolated:
    """It has a process to itself until it is closed. That then serves the run's next tile."""

    def __init__(self, recipe: Recipe, n: int):
        self._recipe, self._n = recipe, n
        self._child: Child | None = None

    def call(self, limit: float | None, name: str, *arguments: object) -> Any:
        """After a crash or an overrun, the next call has a new process, which has no draws."""
        child = self._child = self._child or take_child(self._recipe.run)
        try:
            if child.serves != (self._recipe.key, self._n):
                child.ask(None, None, (self._recipe, self._n))
                child.serves = self._recipe.key, self._n
                child.memory_at_first = child.memory_at_first or child.memory()
            return child.ask(limit, name, arguments)
        except (Crash, Overrun):
            self._drop(child)
            raise

    def shed_leaks(self, memory: float) -> bool:
        """End the process if it has grown too large, and say if so."""
        child = self._child
        if not child or child.memory() < max(MEMORY_SHARE * memory, 2 * child.memory_at_first):
            return False
        self._drop(child)
        return True

    def close(self) -> None:
        if self._child:
            self._child.is_taken, self._child = False, None

    def _drop(self, child: Child) -> None:
        self._child = None
        drop_child(self._recipe.run, child)


def evaluator_for(recipe: Recipe, n: int) -> Inline | Isolated:
    check_code(recipe.code)
    return Isolated(recipe, n) if recipe.functions or recipe.timeout else Inline(recipe, n)
