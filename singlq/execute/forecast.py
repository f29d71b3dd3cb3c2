"""About how much time and disk a study will need, said before any of it is spent."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from singlq.errors import InputError
from singlq.progress import duration, log
from singlq.store.cache import Cache
from singlq.store.storage import Folder
from singlq.store.survey import costs, guess_cost, survey
from singlq.study.grid import Sweep

# In a block, and again in a dataset. The angle and the margin hardly compress, and the rest does.
SOLVED_BYTES, MEASURE_BYTES = 16, 8
CALL_SECONDS = 2e-4  # about the least that a point of a user's function costs
PLAINLY_TOO_SMALL = 0.4  # of the estimate; angles that repeat can take half of it
SMALL_BYTES = 100e6


def forecast(sweeps: Iterable[Sweep], cache: Cache, results: Folder, threads: int) -> None:
    """Log what is to be done for these sweeps, and refuse it if the disk cannot hold it."""
    counts, seconds, needed, is_timed = Counter[str](), 0.0, 0, True
    for sweep in sweeps:
        columns = survey(sweep, cache)
        for column, cost in zip(columns, costs(columns), strict=True):
            measure, lacking = column.layer.measure, column.lacking
            each = MEASURE_BYTES * len(measure.variables) if measure else SOLVED_BYTES
            needed += each * (lacking + column.size)
            counts["values of measures" if measure else "points"] += lacking
            call = CALL_SECONDS if column.family.function else 0
            seconds += lacking * (cost or guess_cost(column.n) + call)
            is_timed &= bool(cost) or not lacking
        needed -= sum(results.sizes(f"{sweep.name}.zarr").values())  # which the new one replaces
    if seconds:
        time = f"{duration(max(seconds / threads, 1))} on {threads:,} worker{'s' * (threads > 1)}"
        basis = "by the cached points" if is_timed else "a guess until points are timed"
        work = " and ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        log.info(f"To compute: {work}, in about {time} ({basis}) and {_size(needed)} of disk.")
    if not cache.folder.is_remote and needed > SMALL_BYTES:
        root = Path(cache.folder.root)
        free = shutil.disk_usage(next(p for p in (root, *root.parents) if p.exists())).free
        if free < PLAINLY_TOO_SMALL * needed:
            raise InputError(
                f"output: the study needs about {_size(needed)}, and the disk of "
                f"{cache.folder.url} has {_size(free)} free. Choose another output, or fewer points"
            )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):,.0f} MB"
