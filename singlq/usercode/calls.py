"""Call a user's function, and find out whether it gives one answer for one point.

Some calls are made again: as often as a small share of the time pays for, and also once for each
sign of trouble, such as a global that has changed. So a sound function that is expensive is never
called twice.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.usercode.inputs import Input
from singlq.usercode.namespace import Answer, Namespace
from singlq.usercode.state import GENERATORS, OTHERS, State, state_of

FREE_SECONDS = 0.1  # that the checks of one function may take in one process
SHARE = 0.005  # of the time since its first call, which they may take beyond that
_ENTROPY = "entropy from the system"

Function = Callable[..., Any]


@dataclass
class _Call:
    ask: Callable[[Function], Any]
    n: int
    seed: int
    seconds: float
    answer: Any
    _outline: tuple[Array, Array] | None = None

    def outline(self) -> tuple[Array, Array]:
        """Taken before the next call, which might change the answer in place."""
        if self._outline is None:
            self._outline, self.answer = _outline(self.answer), None
        return self._outline


@dataclass(frozen=True)
class Findings:
    """What one process has seen of a function."""

    inputs: dict[Input, str] = field(default_factory=dict)
    is_unseeded: bool = False  # so its answers cannot be repeated
    fault: str | None = None  # why its answers cannot be trusted


class Caller:
    """All the calls of one function in this process. `role` is "family" or "measure"."""

    def __init__(
        self,
        name: str,
        define: Callable[[], Function],
        namespace: Namespace,
        role: str,
        does_own_perturbing: bool,
    ):
        self._name, self._define, self._namespace, self._role = name, define, namespace, role
        self._does_own_perturbing = does_own_perturbing
        started = time.perf_counter()
        self._function = namespace.run(define, "import")
        self._started = time.perf_counter()
        self._import_seconds = self._started - started
        self._first_state = self._state()
        self._state_seconds = self._spent = time.perf_counter() - self._started
        self._first: _Call | None = None
        self._latest: _Call | None = None  # since the last check
        self._cleared: set[str] = set()  # signs of trouble that have been looked into
        self._fault: str | None = None
        self._is_unseeded = False

    def call(self, ask: Callable[[Function], Answer], n: int, seed: int) -> Answer:
        """`ask` calls the function that it is given, with arguments that it makes afresh, and
        returns a problem or numbers."""
        if self._fault:
            raise InputError(self._fault)
        if self._first:
            self._first.outline()
        started = time.perf_counter()
        answer = self._namespace.run(lambda: ask(self._function), self._role, n, seed)
        self._latest = _Call(ask, n, seed, time.perf_counter() - started, answer)
        self._first = self._first or self._latest
        return answer

    def check(self) -> Findings:
        """Look into the answers given since the last check. After a fault, each call raises."""
        if self._first and self._latest and not self._fault:
            started = time.perf_counter()
            self._examine(self._first, self._latest)
            self._latest, self._spent = None, self._spent + time.perf_counter() - started
        # A measure's values depend on what the family read, which may share its modules.
        observers = [self._namespace.observers[role] for role in ("import", "family", self._role)]
        inputs = {key: state for each in observers for key, state in each.settled().items()}
        return Findings(inputs, self._is_unseeded, self._fault)

    def _examine(self, first: _Call, latest: _Call) -> None:
        latest.outline()
        state = self._state() if self._can_spend(self._state_seconds) else None
        # What a call has changed can spoil only the calls after it.
        signs = _changed(self._first_state, state) if latest is not first else set()
        needs_fresh_import = bool(signs or self._has_drawn_entropy("import"))
        if self._has_drawn_entropy("import") or self._has_drawn_entropy(self._role):
            signs.add(_ENTROPY)
        repeats = [latest] if latest is first else [first, latest]
        seconds = sum(call.seconds for call in repeats)
        seconds += needs_fresh_import * (self._import_seconds + latest.seconds)
        if not self._can_spend(seconds):
            if signs <= self._cleared:
                return
            repeats = [latest]
        self._cleared |= signs
        # Noise of the size of δ may be smaller than rounding.
        exactly = bool(signs & {_ENTROPY, GENERATORS})
        agrees = False not in [self._agrees(call, self._namespace, exactly) for call in repeats]
        if agrees and needs_fresh_import:
            agrees = self._agrees(latest, Namespace(self._namespace.modules), exactly)
        if not agrees and (cause := self._find_cause(state, _ENTROPY in signs)):
            self._fault = f"{self._name} gives two answers for one point: {cause}"

    def _find_cause(self, before_repeats: State | None, has_drawn_entropy: bool) -> str | None:
        """None if it is only a generator, whose draws do no harm."""
        now = self._state()
        changed, still_changing = _changed(self._first_state, now), _changed(before_repeats, now)
        if (has_drawn_entropy or GENERATORS in changed) and still_changing <= {GENERATORS}:
            self._is_unseeded = True
            if not self._does_own_perturbing:
                return None
            return (
                "its random generator is unseeded or outlives the call, so each δ would be "
                "compared with another draw. Take the argument rng"
            )
        if culprits := (still_changing or changed) - {GENERATORS}:
            names = ", ".join(sorted(culprits - {OTHERS})[:3]) or OTHERS
            return f"it changes {names}. Let it work on a copy"
        return "it depends on more than its arguments, such as earlier calls or the time"

    def _agrees(self, call: _Call, namespace: Namespace, exactly: bool) -> bool:
        try:
            is_own = namespace is self._namespace
            function = self._function if is_own else namespace.run(self._define, "import")
            answer = namespace.run(lambda: call.ask(function), self._role, call.n, call.seed)
        except (Exception, SystemExit):  # if its state is as it was, this is a passing fault
            return not _changed(self._first_state, self._state())
        (before, rounding), (after, _) = call.outline(), _outline(answer)
        allowed = 0 if exactly else np.nan_to_num(rounding)
        return before.shape == after.shape and np.allclose(before, after, 0, allowed, True)

    def _has_drawn_entropy(self, role: str) -> bool:
        return self._namespace.observers[role].has_drawn_entropy

    def _state(self) -> State | None:
        return self._namespace.run(lambda: state_of(self._function), self._role)

    def _can_spend(self, seconds: float) -> bool:
        return self._spent + seconds <= FREE_SECONDS + SHARE * (time.perf_counter() - self._started)


def _changed(before: State | None, after: State | None) -> set[str]:
    if before is None or after is None:
        return set()
    return {name for name in before | after if before.get(name) != after.get(name)}


def _outline(answer: Any) -> tuple[Array, Array]:
    """A few numbers that stand for a problem or a measure's values, and what rounding may add."""
    if not isinstance(answer, Problem):
        values = np.array(answer, dtype=float, ndmin=1)
        return values, 1e-9 * abs(values) + 1e-12
    sums, rounding = [], []
    for matrix in answer.matrices.values():
        weights = 2 + np.cos(np.arange(matrix.shape[1]))
        sizes = abs(matrix) @ weights
        sums.append(matrix @ weights)
        rounding.append(1e-9 * sizes + 1e-13 * sizes.max(initial=0))
    return np.concatenate(sums), np.concatenate(rounding)
