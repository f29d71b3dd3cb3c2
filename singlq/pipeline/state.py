"""Settings files and checksums, which show Snakemake what it cannot see by itself.

It follows files, so the settings are files. It never looks inside an output, so a damaged one is
found by its checksum, and the settings that it was made from are then written anew.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from singlq.digests import sha256
from singlq.pipeline.paths import Paths
from singlq.store.cache import CHECKED_BYTES
from singlq.store.storage import Folder, write_atomically


def digest(value: Any) -> str:
    return sha256(json.dumps(value))[:16]


def checksum(*paths: Path) -> str:
    """A digest of these files, and of all files in these folders. A large file counts by its size,
    and one of a large folder by its time too: Snakemake touches only an output itself."""
    found: list[object] = []
    for path in paths:
        entries = Folder(str(path)).entries() if path.is_dir() else {"": (path.stat().st_size, 0)}
        own = sorted(
            name for name in entries if not name.startswith(".") and "__pycache__" not in name
        )
        is_small = sum(entries[name][0] for name in own) <= CHECKED_BYTES
        found += [
            (name, sha256((path / name).read_bytes()) if is_small else entries[name])
            for name in own
        ]
    return digest(found)


def read_json(path: Path) -> dict[str, Any]:
    """The content of a file of ours, or nothing if it is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=1).encode())


def now() -> str:
    return datetime.now(UTC).isoformat()


def write_settings(settings: dict[str, Any], path: Path) -> None:
    # Snakemake passes over a newer input whose content it has seen before. Hence the time.
    write_json(path, {"written": now(), "settings": settings})


def holds_settings(path: Path, settings: dict[str, Any]) -> bool:
    return digest(read_json(path).get("settings")) == digest(settings)


def note_checksums(files: Paths, outputs: Iterable[Path]) -> None:
    for path in outputs:
        if path.parent in (files.folder, files.summary("").parent):
            write_json(files.checksum(path), {"checksum": checksum(path)})


def any_damaged(files: Paths, results: Iterable[Path]) -> bool:
    """Whether one of these results is there, but not as a stage has left it."""
    return any(
        result.exists() and read_json(files.checksum(result)).get("checksum") != checksum(result)
        for result in results
    )
