"""Keep a bounded number of tiles in flight, and hand their outcomes to the ledger."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from singlq.evaluate.recheck import recheck_tile
from singlq.evaluate.tile import Outcome, Tile, run_tile
from singlq.execute.backlog import Plan, check_memory
from singlq.execute.early_stop import EarlyStop
from singlq.execute.ledger import Ledger
from singlq.execute.losses import Losses
from singlq.execute.pool import Pool, WorkerLost
from singlq.progress import Progress
from singlq.store.tokens import Token, Unreachable


class Driver:
    """Computes a ledger's backlog, on one pool or on one after another."""

    def __init__(self, ledger: Ledger, cache: Token, progress: Progress, rechecks: list[Plan]):
        self._ledger, self._backlog, self._cache = ledger, ledger.backlog, cache
        self._progress = progress
        self._rechecks = deque(rechecks)
        self._losses = Losses(ledger.backlog)
        self._early_stop = EarlyStop(self._backlog.paces)
        self._samples: set[Plan] = set()  # tried for the early stop alone, and not stored

    @property
    def has_work(self) -> bool:
        return bool(self._backlog or self._rechecks or self._losses.suspects)

    def run(self, pool: Pool, check: Callable[[], None], goes_on: Callable[[], bool]) -> None:
        """`check` raises to end the work at once. After `goes_on` is false no more is begun."""
        memory = None
        while True:
            check()
            pool.look()
            if pool.memory != memory and self._backlog.paces:
                memory = pool.memory
                check_memory((pace.column for pace in self._backlog.paces), memory, pool.smallest)
            if goes_on():
                self._launch(pool)
            if not pool.flying:
                return
            for (plan, tile), future in pool.landed():
                self._land(pool, plan, tile, future.exception() or future.result())
            if self._backlog.paces:
                self._progress.show(*self._ledger.progress(pool.threads))

    def _launch(self, pool: Pool) -> None:
        backlog = self._backlog
        while self._rechecks and pool.has_room:
            self._submit(pool, self._rechecks.popleft())
        while backlog and pool.has_room and not self._samples:
            # A point that may never end must have no other waiting behind it.
            if backlog.has_only_slow_points and pool.flying >= max(pool.threads, 1):
                break
            plan = backlog.take(backlog.tile_seconds(max(pool.threads, 1)))
            if not plan.verdict and (verdict := self._early_stop.verdict(plan)):
                backlog.give_up(plan.pace, verdict)
                plan = replace(plan, verdict=verdict)
            self._submit(pool, plan)
        if self._losses.suspects and not (pool.flying or backlog):
            self._submit(pool, self._losses.next_trial())

    def _submit(self, pool: Pool, plan: Plan) -> None:
        recipe, seconds = plan.pace.recipe, self._backlog.tile_seconds(max(pool.threads, 1))
        cache = None if plan in self._samples else self._cache
        tile = self._ledger.tile(plan, cache, seconds, pool.memory)
        work = recheck_tile if plan.rechecks else run_tile
        pool.submit((plan, tile), work, pool.shared(recipe.key, recipe), tile)

    def _land(self, pool: Pool, plan: Plan, tile: Tile, result: Outcome | BaseException) -> None:
        is_sample = plan in self._samples
        self._samples.discard(plan)
        if isinstance(result, Outcome) and plan.rechecks:
            self._ledger.accept_recheck(plan, result)
        elif isinstance(result, Outcome):
            if not is_sample:
                self._ledger.accept(plan, tile, result)
            for sample in self._early_stop.note(plan, result):
                self._samples.add(sample)
                self._submit(pool, sample)
        elif isinstance(result, WorkerLost):
            if not (is_sample or plan.rechecks):
                self._losses.after_loss(plan, result.worker, result.nanny)
        elif isinstance(result, Unreachable):
            self._ledger.sends_priors = True
            self._submit(pool, plan)
        else:
            raise result
