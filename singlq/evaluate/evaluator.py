"""The points of one recipe and n, a part at a time. Each call can be made in another process."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from singlq.core.linalg.matrices import Array
from singlq.evaluate.failures import MAX_REASONS, failure_status, trace_of
from singlq.evaluate.kernel import Kernel
from singlq.evaluate.measuring import FunctionMeasure
from singlq.evaluate.parts import Computation, Part
from singlq.evaluate.recipe import Recipe
from singlq.evaluate.robustness import LoopMeasure
from singlq.families.doubts import caught_doubts
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.store import revisions
from singlq.store.points import OK, Points
from singlq.study.secrets import is_secret
from singlq.usercode.calls import Caller, Findings
from singlq.usercode.inputs import VARIABLE


class Evaluator:
    def __init__(self, recipe: Recipe, n: int):
        self._recipe, self._n = recipe, n
        self._computation = computation_of(recipe, n)
        self._draws: Draws | MemoryError | None = None
        self._callers: dict[str, Caller] = {}
        with recipe.files.in_working_folder():
            for role, function in recipe.roles.items():  # now, so that no point pays for imports
                with suppress(*USERS_ERRORS):  # each point will say so
                    self._callers[function.digest] = function.caller(role)

    def timed(self, name: str, *arguments: object) -> tuple[Any, float]:
        started = time.perf_counter()
        return getattr(self, name)(*arguments), time.perf_counter() - started

    def draw(self, seeds: Array, cases: Sequence[dict[str, Any]]) -> int:
        """Make the draws of the next parts. Return how many such draws fill a stack."""
        self._draws = None  # the last are freed before the next are made
        with conditions(self._recipe):
            try:
                draws = Draws(self._recipe.family, self._n, self._recipe.noise, seeds, cases)
                self._computation.prepare(draws)
            except MemoryError as error:
                self._draws = error
                return 1
        self._draws = draws
        return draws.stack_size

    def evaluate(self, part: Part) -> tuple[Points, dict[str, str]]:
        """The points, with 0 for the seconds of those that succeed, and a traceback by status."""
        points, traces = Points.blank(self._recipe.values, len(part)), dict[str, str]()
        points.mark(slice(None), OK)
        values, has_failed = points.table[:-1], np.zeros(len(part), dtype=bool)
        with conditions(self._recipe):
            if isinstance(self._draws, MemoryError):
                remarks: Any = [(np.arange(len(part)), self._draws)]
            else:
                remarks = self._computation.fill(part, values)
            for places, remark in remarks:
                status = remark if isinstance(remark, str) else failure_status(remark)
                points.mark(places, status)
                has_failed[places] = status.startswith("failed")
                if (
                    not isinstance(remark, str)
                    and status not in traces
                    and len(traces) < MAX_REASONS
                ):
                    traces[status] = trace_of(remark)
        points.table[-1] = 0
        points.table[:, has_failed] = np.nan
        return points, traces

    def check(self) -> dict[str, Findings]:
        """What is known of the user's functions after their latest calls, by their digests."""
        with conditions(self._recipe), caught_doubts():
            found = {digest: caller.check() for digest, caller in self._callers.items()}
        return {digest: _without_credentials(each) for digest, each in found.items()}

    def touched(self, correction: int, seeds: Array, cases: Sequence[dict[str, Any]]) -> list[bool]:
        """Whether the correction with this index can affect each draw."""
        recipe, affects, verdicts = self._recipe, revisions.CORRECTIONS[correction].affects, []
        assert affects
        with conditions(self._recipe):
            for seed, case in zip(seeds.tolist(), cases, strict=True):
                try:
                    instance = recipe.family.bound(case).instance(self._n, seed, recipe.noise)
                    verdicts.append(affects(instance(0.0)))
                except USERS_ERRORS:  # computing the point again will show the cause
                    verdicts.append(True)
        return verdicts


def _without_credentials(found: Findings) -> Findings:
    """Not even the digest of one may be stored, and a new one changes no number."""
    secrets = {read for read in found.inputs if read.kind == VARIABLE and is_secret(read.name)}
    return replace(
        found, inputs={k: state for k, state in found.inputs.items() if k not in secrets}
    )


@contextmanager
def conditions(recipe: Recipe) -> Iterator[None]:
    """Those under which a point has the same bits wherever it is computed."""
    # Overflow shows in the margin, not in a worker's log.
    with _ONE_BLAS_THREAD.held(), recipe.files.in_working_folder(), np.errstate(all="ignore"):
        yield


def computation_of(recipe: Recipe, n: int) -> Computation:
    if recipe.measure is None:
        return Kernel(recipe.family, n)
    if recipe.measure.function:
        return FunctionMeasure(recipe.measure, recipe.label, n)
    return LoopMeasure(recipe.measure)


class _OneBlasThread:
    """The number of BLAS threads changes the last digits. It is a setting of the whole process,
    which may be the user's, so it is restored when the last of our threads is done."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(_blas().limit(limits=1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


_ONE_BLAS_THREAD = _OneBlasThread()
