"""One writer to a results folder, with nothing to unlock after a kill.

`flock` alone will not do: NFS may lack it, and Lustre may keep it to one host. So the holder also
keeps rewriting a small file, its lease, and a lease that no longer changes has no holder.
"""

from __future__ import annotations

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from singlq.errors import SinglqError
from singlq.store.storage import storage_errors

WAIT_SECONDS = 2.0  # long enough for a dry run to let go
BEAT_SECONDS = 1.0
SILENT_SECONDS = 10.0


class Busy(SinglqError):
    """Another run has the lock."""


@contextmanager
def locked(path: Path, name: str) -> Iterator[None]:
    busy = Busy(f"another run is writing to {name}; try again when it has ended")
    with storage_errors("write to", path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = path.open("ab")
    with stream:
        lease, released = path.with_suffix(".lease"), threading.Event()
        with storage_errors("write to", path.parent):
            holder = f"{socket.gethostname()} {_flock(stream, busy)}"
            _take(lease, holder, busy)
        beating = threading.Thread(target=_beat, args=(lease, holder, released), daemon=True)
        beating.start()
        try:
            yield
        finally:
            released.set()
            beating.join()
            with suppress(OSError):
                lease.unlink()


def _flock(stream: IO[bytes], busy: SinglqError) -> str:
    import fcntl  # Windows has none, and must get as far as being refused

    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise busy from None
            time.sleep(0.05)
        except OSError:
            return "without flock"
        else:
            return "with flock"


def _take(lease: Path, holder: str, busy: SinglqError) -> None:
    while True:
        with suppress(FileExistsError):
            os.close(os.open(lease, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
            _renew(lease, holder)
            return
        with suppress(FileNotFoundError):
            seen, deadline = lease.read_bytes(), time.monotonic() + SILENT_SECONDS
            # If its holder had the flock that we now have, on this host, it is dead.
            is_dead = holder.endswith("with flock") and seen.startswith(f"{holder}\n".encode())
            while not is_dead and time.monotonic() < deadline:
                time.sleep(BEAT_SECONDS / 10)
                if lease.read_bytes() != seen:
                    raise busy
            lease.unlink()


def _beat(lease: Path, holder: str, released: threading.Event) -> None:
    while not released.wait(BEAT_SECONDS):
        with suppress(OSError):  # a full disk is reported by the stage that meets it
            _renew(lease, holder)


def _renew(lease: Path, holder: str) -> None:
    with lease.open("r+b") as stream:
        stream.write(f"{holder}\n{uuid.uuid4().hex}\n".encode())
