"""The files that travel with a user's function."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from filelock import FileLock

from singlq.digests import sha256

FOLDER_PREFIX = "singlq-files-"
_LOCK = "lock"
_SECONDS_TO_LOCK = 60

_working_folder = threading.RLock()  # all the threads of a process share one


@dataclass(frozen=True, eq=False)
class Files:
    """Contents, by their paths from the study's folder. A path may start with `..`."""

    contents: dict[str, bytes] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        digests = [(path, sha256(data)) for path, data in self.contents.items()]
        return sha256(repr(sorted(digests)))[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Files) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @contextlib.contextmanager
    def in_working_folder(self) -> Iterator[None]:
        """Let code open the files by their relative paths, wherever it runs."""
        if not self.contents:
            yield
            return
        with _working_folder:
            is_here = _are_here(self, tuple(map(_version, self.contents)))
            with contextlib.nullcontext() if is_here else contextlib.chdir(self.unpacked()):
                yield

    def unpacked(self) -> Path:
        """A stand-in for the study's folder, which lasts as long as this process."""
        if self not in _unpacked:
            _unpacked[self] = _unpack(self)
        return _unpacked[self].folder

    def name_of_unpacked(self, path: str) -> str | None:
        """The path from the study's folder that an absolute path stands in for, if any."""
        unpacked = _unpacked.get(self)
        if unpacked and Path(path).is_relative_to(unpacked.root):
            return relative_name(Path(path), unpacked.folder)
        return None


class _Unpacked(NamedTuple):
    folder: Path
    root: Path  # which holds the folder, and the files above it
    owners: object  # the folder lasts for as long as these do


_unpacked: dict[Files, _Unpacked] = {}


def relative_name(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _version(path: str) -> tuple[int, ...] | None:
    """It changes whenever the file does."""
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns


@lru_cache(maxsize=4)  # to read large files anew would take longer than the points do
def _are_here(files: Files, versions: tuple[object, ...]) -> bool:
    contents = files.contents.items()
    return all(versions) and all(Path(path).read_bytes() == data for path, data in contents)


def _unpack(files: Files) -> _Unpacked:
    _remove_abandoned()
    root = tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX)
    lock = FileLock(Path(root.name, _LOCK), thread_local=False)
    lock.acquire()
    depth = max(PurePosixPath(path).parts.count("..") for path in files.contents)
    folder = Path(root.name).resolve().joinpath(*["_"] * (depth + 1))
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.contents.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)
    return _Unpacked(folder, Path(root.name).resolve(), (root, lock))


def _remove_abandoned() -> None:
    """Workers are often killed, and then leave their folders behind, but unlocked."""
    for lock in Path(tempfile.gettempdir()).glob(f"{FOLDER_PREFIX}*/{_LOCK}"):
        with contextlib.suppress(OSError):  # it is in use, or another user's
            if time.time() - lock.parent.stat().st_mtime > _SECONDS_TO_LOCK:
                with FileLock(lock, blocking=False):
                    shutil.rmtree(lock.parent)
