"""Fill the cache with every point of a sweep that it lacks."""

from __future__ import annotations

import time

from singlq.execute.backlog import Plan
from singlq.execute.driver import Driver
from singlq.execute.ledger import Ledger
from singlq.execute.rechecks import rechecks
from singlq.execute.tally import Tally
from singlq.execute.workers import Workers
from singlq.progress import Progress, log
from singlq.store.cache import Cache
from singlq.store.revisions import is_edited, revisions_of
from singlq.store.survey import survey
from singlq.store.tokens import token_in
from singlq.study.grid import Sweep

ALONE_LARGEST_N = 100


def compute_missing(sweep: Sweep, cache: Cache, workers: Workers) -> Tally:
    """Run the missing and failed points. No cluster starts if there are none. Raise Outdated if
    the stored points of one of the user's functions prove not to hold."""
    columns = survey(sweep, cache)
    ledger, plans = Ledger(sweep, columns, cache, workers.run), list[Plan]()
    if cache.damaged:
        log.info(f"Ignoring {len(cache.damaged)} damaged cache blocks.")
    if ledger.backlog or workers.are_local:
        # Half, so that later sweeps have some too.
        plans, seconds = rechecks(columns, ledger.backlog, workers.seconds_to_recheck / 2)
        workers.seconds_to_recheck -= seconds
    if not ledger.backlog:
        if plans:
            with token_in(cache.folder) as token, workers.alone() as pool:
                Driver(ledger, token, Progress(), plans).run(pool, workers.check, lambda: True)
        log.info(f"{sweep.name}: all {sweep.size:,} points are cached.")
        return ledger.tally()
    if edited := sorted(filter(is_edited, revisions_of(sweep))):
        log.info(
            f"The code of {', '.join(edited)} has been edited, so it uses no points but its own. "
            "If its answers are the same, `make record` brings the others back into use."
        )
    with token_in(cache.folder) as token, Progress() as progress:
        _work_off(Driver(ledger, token, progress, plans), ledger, workers)
    ledger.remove_replaced()
    for reason, count in ledger.corrected.items():
        log.info(f"Computed {count:,} stored points again: {reason}.")
    return ledger.tally()


def _work_off(driver: Driver, ledger: Ledger, workers: Workers) -> None:
    backlog = ledger.backlog
    columns = [pace.column for pace in backlog.paces]
    if workers.may_work_alone and max(column.n for column in columns) <= ALONE_LARGEST_N:
        deadline = time.monotonic() + workers.seconds_alone

        def is_soon_done() -> bool:
            timed = sum(pace.cost * pace.unfinished for pace in backlog.paces if pace.is_timed)
            return time.monotonic() + timed < deadline

        with workers.alone() as pool:
            driver.run(pool, workers.check, is_soon_done)
        workers.seconds_alone = deadline - time.monotonic()
    if driver.has_work:
        most = max(sum(pace.unfinished for pace in backlog.paces), 1)
        with workers.cluster(most, columns) as pool:
            driver.run(pool, workers.check, lambda: True)
