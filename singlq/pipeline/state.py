"""Settings files and checksums, which show Snakemake what it cannot see by itself.

It follows files, so the settings are files. It never looks inside an output, so a damaged one is
found by its checksum, and the settings that it was made from are then written anew.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from singlq.pipeline.paths import Paths
from singlq.store.storage import write_atomically


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def checksum(*paths: Path) -> str:
    """A digest of the content of these files, and of all files in these folders."""
    digests = []
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and not file.name.startswith("."):
                with file.open("rb") as stream:
                    content = hashlib.file_digest(stream, "sha256").hexdigest()
                digests.append((file.relative_to(path.parent).as_posix(), content))
    return digest(digests)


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


def note_checksum(files: Paths, result: Path) -> None:
    write_json(files.checksum(result), {"checksum": checksum(result)})


def any_damaged(files: Paths, results: Iterable[Path]) -> bool:
    """Whether one of these results is there, but not as a stage has left it."""
    return any(
        result.exists() and read_json(files.checksum(result)).get("checksum") != checksum(result)
        for result in results
    )
