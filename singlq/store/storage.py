"""Folders and fsspec URLs alike, with writes that are complete or invisible."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import fsspec

from singlq.errors import SinglqError
from singlq.study.output import is_remote
from singlq.study.secrets import redact


def write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(data)
            stream.flush()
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


class Folder:
    """Files under one folder or URL, named by their paths within it."""

    def __init__(self, url: str):
        self.url = url
        with storage_errors("open", url):
            # A local name is taken as it is: fsspec would read "::" in it as a chain of URLs.
            location = (url, None) if is_remote(url) else ("file://", os.path.abspath(url))
            self._files, root = fsspec.core.url_to_fs(location[0])
            self._root = location[1] or root

    def sizes(self, within: str = "") -> dict[str, int]:
        with storage_errors("list", self.url):
            self._files.invalidate_cache()
            try:
                found = self._files.find(f"{self._root}/{within}".rstrip("/"), detail=True)
            except FileNotFoundError:  # deleted while it was listed
                found = self._files.find(f"{self._root}/{within}".rstrip("/"), detail=True)
        return {path[len(self._root) + 1 :]: int(info["size"]) for path, info in found.items()}

    def read(self, name: str) -> bytes | None:
        """The content of a file, or None if it has gone."""
        with storage_errors("read", f"{self.url}/{name}"):
            try:
                return bytes(self._files.cat_file(f"{self._root}/{name}"))
            except FileNotFoundError:
                return None

    def write(self, name: str, data: bytes) -> None:
        with storage_errors("write to", self.url):
            if is_remote(self.url):
                self._files.pipe_file(f"{self._root}/{name}", data)
            else:
                write_atomically(Path(self._root, name), data)

    def remove(self, name: str) -> None:
        with storage_errors("remove", f"{self.url}/{name}"):
            try:
                self._files.rm_file(f"{self._root}/{name}")
            except FileNotFoundError:
                return
