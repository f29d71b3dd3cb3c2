"""The files that travel with a user's function."""

from __future__ import annotations

import contextlib
import hashlib
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PurePosixPath

from filelock import FileLock

FOLDER_PREFIX = "singlq-files-"
_LOCK = "lock"
_SECONDS_TO_LOCK = 60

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
        return _unpack(self)[0]


@cache
def _unpack(files: Files) -> tuple[Path, object]:
    """The folder, and what must stay alive for as long as it is to last."""
    _remove_abandoned()
    root = tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX)
    lock = FileLock(Path(root.name, _LOCK), thread_local=False)
    lock.acquire()
    depth = max(PurePosixPath(path).parts.count("..") for path in files.contents)
    folder = Path(root.name).joinpath(*["_"] * (depth + 1))
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.contents.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)
    return folder, (root, lock)


def _remove_abandoned() -> None:
    """Workers are often killed, and then leave their folders behind, but unlocked."""
    for lock in Path(tempfile.gettempdir()).glob(f"{FOLDER_PREFIX}*/{_LOCK}"):
        with contextlib.suppress(OSError):  # it is in use, or another user's
            if time.time() - lock.parent.stat().st_mtime > _SECONDS_TO_LOCK:
                with FileLock(lock, blocking=False):
                    shutil.rmtree(lock.parent)
