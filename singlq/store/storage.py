"""Folders and fsspec URLs alike, with writes that are complete or invisible."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ftplib import error_perm
from pathlib import Path
from typing import Any, NamedTuple

import fsspec

from singlq.errors import SinglqError
from singlq.study.output import is_remote
from singlq.study.secrets import redact

PARTIAL = ".partial"  # ends the name of a file that is being written


def write_atomically(path: Path, data: bytes, durable: bool = True) -> None:
    """If `durable`, the content is on the disk before the name is, and so outlasts a power cut."""
    try:
        _write_and_rename(path, data, durable)
    except FileNotFoundError:  # its folder is yet to be made, or pruning took the partial file
        path.parent.mkdir(parents=True, exist_ok=True)
        _write_and_rename(path, data, durable)


def _write_and_rename(path: Path, data: bytes, durable: bool) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("wb") as stream:
            stream.write(data)
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def storage_errors(action: str, place: object) -> Iterator[None]:
    """Say what could not be done, and where. A remote store may raise anything at all."""
    try:
        yield
    except SinglqError:
        raise
    except Exception as error:
        if not isinstance(error, OSError) and not is_remote(str(place)):
            raise
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise SinglqError(
            redact(f"cannot {action} {place}: {cause}. What was stored before is unharmed")
        ) from None


class Entry(NamedTuple):
    size: int
    written: float  # in seconds of the epoch; 0 if the store does not tell


class Folder:
    """Files under one folder or URL, named by their paths within it."""

    def __init__(self, url: str):
        self.url, self.is_remote = url, is_remote(url)
        with storage_errors("open", url):
            # A local name is taken as it is: fsspec would read "::" in it as a chain of URLs.
            self.system, root = fsspec.core.url_to_fs(url if self.is_remote else "file://")
        self.root: str = root if self.is_remote else os.path.abspath(url)

    @property
    def address(self) -> str:
        """What a process with another working folder opens it by."""
        return self.url if self.is_remote else self.root

    def entries(self, within: str = "") -> dict[str, Entry]:
        top = f"{self.root}/{within}".rstrip("/")
        entries: Iterator[tuple[str, Entry]]
        with storage_errors("list", self.url):
            if self.is_remote:
                self.system.invalidate_cache()
                found = self.system.find(top, detail=True).items()
                entries = ((path, Entry(int(info["size"]), _written(info))) for path, info in found)
            else:
                entries = _walk(top)
            return {path[len(self.root) + 1 :]: entry for path, entry in entries}

    def sizes(self, within: str = "") -> dict[str, int]:
        return {name: entry.size for name, entry in self.entries(within).items()}

    def read(self, name: str, length: int | None = None) -> bytes | None:
        """The content of a file, or its first bytes; None if it has gone."""
        with storage_errors("read", f"{self.url}/{name}"), self._unless_gone(name):
            return bytes(self.system.cat_file(f"{self.root}/{name}", end=length))
        return None

    def write(self, name: str, data: bytes, durable: bool = True) -> None:
        path = f"{self.root}/{name}"
        with storage_errors("write to", self.url):
            if not self.is_remote:
                write_atomically(Path(path), data, durable)
                return
            # The asynchronous ones are object stores: they need no folder, and would make a bucket.
            if not self.system.async_impl:
                with suppress(Exception):  # another writer may just have made it
                    self.system.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.system.pipe_file(path, data)

    def remove(self, name: str) -> None:
        with storage_errors("remove", f"{self.url}/{name}"), self._unless_gone(name):
            self.system.rm_file(f"{self.root}/{name}")

    def clear(self, within: str) -> None:
        """Remove everything in one of its folders."""
        with storage_errors("remove", f"{self.url}/{within}"), suppress(FileNotFoundError):
            if not self.is_remote:
                shutil.rmtree(f"{self.root}/{within}")
            elif names := self.entries(within):
                self.system.rm([f"{self.root}/{name}" for name in names])

    @contextmanager
    def _unless_gone(self, name: str) -> Iterator[None]:
        """FTP has one error for a file that is absent and for one that is forbidden."""
        try:
            yield
        except FileNotFoundError:
            pass
        except error_perm:
            self.system.invalidate_cache()
            if self.system.exists(f"{self.root}/{name}"):
                raise


class Draft(Folder):
    """A folder as it would be: what is written stays in memory, and nothing is removed."""

    def __init__(self, url: str):
        super().__init__(url)
        self._written: dict[str, bytes] = {}

    def entries(self, within: str = "") -> dict[str, Entry]:
        start = f"{within}/".lstrip("/")
        own = {name: Entry(len(data), 0) for name, data in self._written.items()}
        return super().entries(within) | {name: own[name] for name in own if name.startswith(start)}

    def read(self, name: str, length: int | None = None) -> bytes | None:
        return self._written[name][:length] if name in self._written else super().read(name, length)

    def write(self, name: str, data: bytes, durable: bool = True) -> None:
        self._written[name] = data

    def remove(self, name: str) -> None:
        pass


def _walk(top: str) -> Iterator[tuple[str, Entry]]:
    """Files come and go while workers write, and fsspec would then leave out their folder."""
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(top) as found:
        for each in found:
            if each.is_dir():
                yield from _walk(each.path)
                continue
            with suppress(FileNotFoundError):
                status = each.stat()
                yield each.path, Entry(status.st_size, status.st_mtime)


def _written(info: dict[str, Any]) -> float:
    moment = info.get("mtime") or info.get("LastModified")
    return float(moment.timestamp()) if moment and hasattr(moment, "timestamp") else 0.0
