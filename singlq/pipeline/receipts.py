"""Receipts: the files by which Snakemake follows the stages.

Snakemake deletes a rule's outputs before it runs, and cannot see an edited module or a damaged
chunk. So a stage's output is a receipt that says what it was made from and what it made. If that
no longer holds, the workflow asks for a receipt with the next number, which Snakemake lacks.
"""

from __future__ import annotations

import hashlib
import json
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from singlq.store.storage import write_atomically


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_digests(paths: Iterable[Path]) -> str:
    """A digest of the content of these files, and of all files in these folders."""
    digests = []
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and not file.name.startswith("."):
                with file.open("rb") as stream:
                    content = hashlib.file_digest(stream, "sha256").hexdigest()
                digests.append((file.relative_to(path.parent).as_posix(), content))
    return digest(digests)


class Receipt:
    """The receipt that this run wants of one stage. `path` exists if the stage is up to date."""

    def __init__(
        self, folder: Path, key: Any, inputs: list[Receipt], still_holds: Callable[[Any], bool]
    ):
        self._folder, self.inputs = folder, inputs
        # An input that is out of date has a new stamp, which puts this stage out of date too.
        self._key = digest([key, [receipt._stamp for receipt in inputs]])
        self._seen = self._numbers()
        latest = max(self._seen, default=0)
        try:
            content = json.loads((folder / str(latest)).read_bytes())
            is_current = content["key"] == self._key and still_holds(content["made"])
        except (OSError, ValueError, KeyError, TypeError):
            is_current = False
        self._stamp: str = content["stamp"] if is_current else uuid.uuid4().hex
        self.path = folder / str(latest if is_current else latest + 1)

    def is_overtaken(self) -> bool:
        """Whether another run has done this stage since it was looked at."""
        return self._numbers() != self._seen

    def write(self, made: Any) -> None:
        content = {"key": self._key, "stamp": self._stamp, "made": made}
        write_atomically(self.path, json.dumps(content).encode())
        for number in self._seen - {int(self.path.name)}:
            (self._folder / str(number)).unlink(missing_ok=True)

    def _numbers(self) -> set[int]:
        return {int(path.name) for path in self._folder.glob("*") if path.name.isdecimal()}
