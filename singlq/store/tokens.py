"""Whether a worker can reach a folder of the driver's.

The same path on another machine need not be the same folder. So the driver writes a token there,
an empty file with a new name, and a worker that finds it has found the folder. No credential
travels. The token goes when the work ends, which also stops a late worker from writing.
"""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from singlq.errors import SinglqError
from singlq.store.storage import Folder

TOKEN = ".token"  # ends the name of one
FIRST_TRY_SECONDS = 10.0  # an object store's client may retry for minutes

_was_found: dict[str, bool] = {}


class Unreachable(Exception):
    """This worker cannot use the driver's folder, so the driver must."""


@dataclass(frozen=True)
class Token:
    address: str
    name: str

    def folder(self) -> Folder:
        if self.name not in _was_found:
            found: list[Folder | None] = []
            attempt = threading.Thread(target=lambda: found.append(self._find()), daemon=True)
            attempt.start()
            attempt.join(FIRST_TRY_SECONDS)
            _was_found[self.name] = any(found)
        if not (folder := _was_found[self.name] and self._find()):
            raise Unreachable(self.address)
        return folder

    def _find(self) -> Folder | None:
        with suppress(SinglqError):
            folder = Folder(self.address)
            if folder.read(self.name) is not None:
                return folder
        return None


@contextmanager
def token_in(folder: Folder) -> Iterator[Token]:
    token = Token(folder.address, f".{uuid.uuid4().hex}{TOKEN}")
    folder.write(token.name, b"", durable=False)
    _was_found[token.name] = True
    try:
        yield token
    finally:
        with suppress(SinglqError):  # a lost store must not hide the error that reported it
            folder.remove(token.name)
