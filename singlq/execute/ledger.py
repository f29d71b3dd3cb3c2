"""The driver's books: what tiles it sends out, and what their outcomes add up to."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace
from typing import Any

from singlq.evaluate.failures import MAX_REASONS, OTHER_REASONS
from singlq.evaluate.tile import Failure, Outcome, Tile
from singlq.execute.backlog import PATIENCE_POINTS, Backlog, Plan
from singlq.execute.findings import Inputs, Outdated
from singlq.execute.priors import Reach, priors_of
from singlq.execute.tally import Tally, merged
from singlq.progress import duration, log
from singlq.store.blocks import Block
from singlq.store.cache import Cache
from singlq.store.survey import Column, Gap, points_on
from singlq.store.tokens import Token
from singlq.study.grid import Sweep
from singlq.study.location import Location

MOST_NAMED = 3


class Ledger:
    def __init__(self, sweep: Sweep, columns: list[Column], cache: Cache, run: str = ""):
        self.backlog, self.inputs = Backlog(columns, run), Inputs(sweep, cache.folder)
        self.sends_priors = False  # set once a worker has been unable to read one
        self.corrected: Counter[str] = Counter()
        self.written: set[Block] = set()
        self._sweep, self._cache, self._started = sweep, cache, time.monotonic()
        paces = self.backlog.paces
        self._measures = sum(pace.unfinished for pace in paces if pace.recipe.measure)
        self._measures_done = 0
        self._valueless = {measure.name for measure in sweep.measures} - {
            column.layer.measure.name
            for column in columns
            if column.layer.measure and column.lacking < column.size
        }
        lacking = sum(pace.unfinished for pace in paces) - self._measures
        self._counts = Tally(cached=sweep.size - lacking)
        # A measure that fails is no failed point, so measures are listed apart.
        self._failures: dict[bool, dict[str, dict[str, Any]]] = {False: {}, True: {}}
        self._traced: set[str] = set()  # where a family fails, each measure fails alike
        self._priors: dict[Gap, list[Reach]] = {}
        self._has_set_aside = False
        self._slow: dict[tuple[Gap, int], Plan] = {}

    def tile(self, plan: Plan, cache: Token | None, seconds: float, memory: float) -> Tile:
        column, gap = plan.pace.column, plan.gap
        if gap not in self._priors:
            self._priors[gap] = list(priors_of(column, gap))
        priors = [
            prior
            for first, end, prior in self._priors[gap]
            if first < plan.stop and end > plan.start and prior.method in plan.methods
        ]
        priors = [plan.rechecks] if plan.rechecks else priors
        if self.sends_priors:
            read = self._cache.folder.read
            priors = [replace(prior, data=read(prior.block.name) or b"") for prior in priors]
        each = gap.box.size // len(gap.cases)
        positions = range(plan.start // each, -(-plan.stop // each))
        return Tile(
            column.n,
            plan.span,
            {method: column.shelves[method] for method in plan.methods},
            {position: self._sweep.case(int(gap.cases[position])) for position in positions},
            priors,
            cache,
            2 * max(seconds, 1.0),
            None if plan.overran else plan.pace.patience,
            memory,
            plan.verdict,
            self.inputs.recorded(plan.pace.recipe),
        )

    def accept(self, plan: Plan, tile: Tile, outcome: Outcome) -> None:
        """Count what is done, store what the worker could not, and put the rest back."""
        self.inputs.note(outcome.findings)
        for block, data in outcome.blocks.items():
            if data is not None:
                self._cache.folder.write(block.name, data)
        self.written.update(outcome.blocks)
        self.corrected += outcome.corrected
        done = sum(block.points for block in outcome.blocks)
        if plan.pace.recipe.measure:
            self._counts.measured += outcome.computed
            self._measures_done += done
            if outcome.computed + outcome.recalled:
                self._valueless.discard(plan.pace.recipe.measure.name)
        else:
            self._counts.computed += outcome.computed
            self._counts.cached += outcome.recalled
            self._counts.failed += done - outcome.computed - outcome.recalled
        for status, failure in outcome.failures.items():
            self._note_failure(plan, status, failure)
        # A point that was set aside says nothing of its fellows, unless none has been quicker.
        is_typical = not (plan.overran and plan.pace.is_timed)
        self.backlog.finish(plan.pace, done, outcome.seconds if is_typical else None)
        if is_typical or not plan.pace.draw:
            plan.pace.draw = outcome.draw or plan.pace.draw
        self._slow.pop((plan.gap, plan.start), None)
        if outcome.stop < plan.stop:
            self.backlog.put_back(plan.between(outcome.stop, plan.stop))
        for start, stop in outcome.aside:
            slow = replace(plan.between(start, stop), overran=tile.patience)
            plan.pace.set_aside += 1
            if not self._has_set_aside:
                self._has_set_aside, at = True, location_of(slow, slow.methods[0], start)
                log.info(
                    f"One point ({at}) has not ended in {tile.patience:.0f} s, and will come after "
                    "the others. If it may never end, give the sweep a 'timeout'. To try it alone: "
                    f"{at.command}"
                )
            self._slow[plan.gap, start] = slow
            self.backlog.put_back(slow)

    def accept_recheck(self, plan: Plan, outcome: Outcome) -> None:
        """Raise Outdated if the point has come out otherwise than it is stored."""
        if outcome.difference:
            at = location_of(plan, plan.methods[0], plan.start)
            raise Outdated(
                plan.pace.recipe.functions,
                f"A stored point ({at}) has changed: {outcome.difference}",
            )
        self.inputs.note(outcome.findings)

    def remove_replaced(self) -> None:
        """Blocks with failures whose every point has since been stored anew. Call it at the end."""
        for pace in self.backlog.paces:
            column = pace.column
            for method, shelf in column.shelves.items():
                for each in column.stored[method]:
                    block = each.block
                    is_replaced = (
                        block.failed and block.shelf == shelf and block not in self.written
                    )
                    if is_replaced and points_on(column.grid, each.span) == block.points:
                        self._cache.folder.remove(block.name)

    def tally(self) -> Tally:
        return replace(
            self._counts,
            seconds=time.monotonic() - self._started,
            failures=merged(self._failures[False].values()),
            measure_failures=merged(self._failures[True].values()),
            valueless=[f"{name} of sweep {self._sweep.name}" for name in sorted(self._valueless)],
            cautions=self.inputs.cautions(),
        )

    def progress(self, threads: int) -> tuple[float, str]:
        """The share that is done, and a line that says so."""
        counts, total = self._counts, self._sweep.size
        done = counts.cached + counts.computed + counts.failed
        parts = [f"{done:,}/{total:,} points", f"{counts.cached:,} cached"]
        parts += [f"{counts.failed:,} failed"] if counts.failed else []
        parts += [f"{self._measures_done:,}/{self._measures:,} measures"] if self._measures else []
        fresh = counts.computed + counts.failed + self._measures_done
        parts.append(f"{fresh / max(time.monotonic() - self._started, 1e-3):,.0f}/s")
        if not threads:
            parts.append("waiting for workers")
        elif slow := self._slowest():
            parts.append(f"far slower than the others: {'; '.join(slow)}")
        elif fresh:
            parts.append(f"{duration(self.backlog.seconds_left / threads)} left")
        share = (done + self._measures_done) / (total + self._measures)
        return share, f"{self._sweep.name}: {', '.join(parts)}"

    def _slowest(self) -> list[str]:
        slow = [plan for plan in self._slow.values() if _is_far_slower(plan)]
        named = [str(location_of(plan, plan.methods[0], plan.start)) for plan in slow[:MOST_NAMED]]
        return named + ([f"and {len(slow) - MOST_NAMED:,} more"] if slow[MOST_NAMED:] else [])

    def _note_failure(self, plan: Plan, status: str, failure: Failure) -> None:
        measure = plan.pace.recipe.measure
        failures, start = self._failures[bool(measure)], f"{measure.name}: " if measure else ""
        reason = start + status.removeprefix("failed: ")
        if reason not in failures and len(failures) >= MAX_REASONS:
            reason = OTHER_REASONS.removeprefix("failed: ")
        if reason not in failures:
            example = location_of(plan, failure.method, failure.index)
            named = {"example": str(example), "command": example.command}
            failures[reason] = {"reason": reason, "points": 0} | named
            if failure.traceback and status not in self._traced:
                self._traced.add(status)
                log.getChild("tracebacks").debug("At %s:\n%s", example, failure.traceback)
        failures[reason]["points"] += failure.points


def _is_far_slower(plan: Plan) -> bool:
    pace = plan.pace
    return pace.is_timed and 2 * (plan.overran or 0) >= PATIENCE_POINTS * pace.cost_alone


def location_of(plan: Plan, method: str, index: int) -> Location:
    """Of the point with this flat index in a plan's box."""
    column, point = plan.pace.column, plan.between(index, index + 1).span
    (case,), (seed,) = point.draws()
    delta, tol = divmod(index % point.box.points_a_draw, len(point.box.tol))
    at = {"family": column.label, "n": column.n, "delta": float(point.box.delta[delta])}
    at |= {"method": method, "tol": float(point.box.tol[tol])} if method else {}
    return Location.at(column.layer.sweep, int(plan.gap.cases[case]), at | {"seed": int(seed)})
