"""The files that travel with a user's function."""

from __future__ import annotations

import contextlib
import hashlib
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PurePosixPath

FOLDER_PREFIX = "singlq-files-"

_working_folder = threading.RLock()  # all the threads of a process share one


@dataclass(frozen=True)
class Files:
    """Contents, by their paths from the study's folder. A path may start with `..`."""

    contents: dict[str, bytes] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        digests = [(path, hashlib.sha256(data).hexdigest()) for path, data in self.contents.items()]
        return hashlib.sha256(repr(sorted(digests)).encode()).hexdigest()[:16]

    def __hash__(self) -> int:
        return hash(self.digest)

    @contextlib.contextmanager
    def at_hand(self) -> Iterator[None]:
        """Let code open the files by their relative paths, wherever it runs."""
        if not self.contents:
            yield
            return
        with _working_folder:
            is_here = all(
                Path(path).is_file() and Path(path).read_bytes() == data
                for path, data in self.contents.items()
            )
            with contextlib.nullcontext() if is_here else contextlib.chdir(self.unpacked()):
                yield

    def unpacked(self) -> Path:
        """A stand-in for the study's folder, which lasts as long as this process."""
        return _unpack(self)[1]


@cache
def _unpack(files: Files) -> tuple[tempfile.TemporaryDirectory[str], Path]:
    root = tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX)
    depth = max(PurePosixPath(path).parts.count("..") for path in files.contents)
    folder = Path(root.name).joinpath(*["_"] * depth)
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.contents.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)
    return root, folder
