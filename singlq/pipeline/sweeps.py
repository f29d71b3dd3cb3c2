"""The stages of one sweep: its points go into the cache, and from there into a dataset."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from singlq.execute.missing import Tally, compute_missing
from singlq.execute.workers import Workers
from singlq.pipeline.state import checksum, digest, now, read_json, write_json
from singlq.store.cache import Cache
from singlq.store.fingerprint import PACKAGE
from singlq.store.revisions import revisions_of
from singlq.store.shelves import shelves_read
from singlq.study.grid import Sweep


def settings_of(sweep: Sweep) -> dict[str, Any]:
    """All that decides a sweep's dataset."""
    code = [PACKAGE / "store" / name for name in ("dataset.py", "facts.py")]
    return sweep.settings() | {
        "families": {
            label: {"key": family.key, "source": sweep.origins.get(label)}
            for label, family in sweep.families.items()
        },
        "measures": {
            measure.name: {"key": measure.key(), "description": measure.description}
            for measure in sweep.measures
        },
        "revisions": revisions_of(sweep),
        "dataset_code": checksum(*code),
    }


def urgency(sweep: Sweep) -> float:
    """Points go before other jobs, so that no cluster stands idle. The largest problems go first,
    so that one that fits in no worker is refused before any work."""
    return 1.0 + max(family.memory(max(sweep.n)) for family in sweep.families.values())


def compute_points(sweep: Sweep, cache: Cache, workers: Workers, cores: int, path: Path) -> Tally:
    """Fill the cache, and write the tally with the blocks that now hold the sweep."""
    tally = compute_missing(sweep, cache, workers, cores)
    blocks = {block for shelf in shelves_read(sweep) for block in cache.blocks(shelf)}
    record = {
        "written": now(),
        "settings": digest(settings_of(sweep)),
        "tally": asdict(tally),
        "blocks": sorted(block.name for block in blocks - cache.damaged),
    }
    write_json(path, record)
    return tally


def has_all_points(sweep: Sweep, cache: Cache, path: Path) -> bool:
    """Whether the tally at `path` is of this sweep, with no failure, and no block harmed since."""
    record = read_json(path)
    return (
        record.get("settings") == digest(settings_of(sweep))
        and not Tally(**record["tally"]).has_failures
        and cache.still_has(record["blocks"])
    )


def build_dataset(sweep: Sweep, cache: Cache, path: Path) -> None:
    from singlq.store import dataset

    dataset.write_dataset(dataset.build_dataset(sweep, cache), path)
