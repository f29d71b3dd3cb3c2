"""singlq status"""

from __future__ import annotations

import json
import os
import sys

from singlq.cli.options import AsJson, Output, StudyFile
from singlq.cli.table import print_table


def status(study: StudyFile, output: Output = None, as_json: AsJson = False) -> None:
    """Show the done, missing and failed points of each sweep and measure, also during a run."""
    from singlq.execute.status import status_of
    from singlq.progress import duration
    from singlq.store.cache import Cache
    from singlq.store.editions import in_current_editions
    from singlq.store.storage import Draft
    from singlq.study.load import load_study

    loaded = load_study(study, output)
    cache, sweeps = Cache(Draft(loaded.cache_url)), {}
    loaded = in_current_editions(loaded, cache.folder)
    for line in loaded.accounts:
        print(line, file=sys.stderr if as_json else sys.stdout)
    for name, sweep in loaded.sweeps.items():
        for layer, found in status_of(sweep, cache).items():
            row = {key: value for key, value in vars(found).items() if key != "corrected"}
            sweeps[f"{name}: {layer.measure.name}" if layer.measure else name] = row
            for reason, count in found.corrected.items():
                print(f"{name}: {count:,} stored points are missing, as {reason}.", file=sys.stderr)
    if as_json:
        print(json.dumps(sweeps))
        return
    cluster = loaded.cluster
    workers = cluster.workers or (cluster.adapt or {}).get("maximum") or os.cpu_count() or 1
    rows = []
    for name, row in sweeps.items():
        *counted, left = row.values()
        time_left = "not measured yet" if left is None else duration(left / workers)
        rows.append([name, *(f"{count:,}" for count in counted), time_left])
    print_table(["sweep", "done", "missing", "failed", f"time left on {workers} workers"], rows)
