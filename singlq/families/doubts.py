"""Catch singlq's doubts on a worker, where nobody would see a warning."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from singlq.errors import UnreliableWarning

_warning_filters = threading.RLock()  # all the threads of a process share them


@contextmanager
def caught_doubts() -> Iterator[list[str]]:
    """A list that gains the text of each UnreliableWarning. Other warnings are shown as usual."""
    doubts: list[str] = []
    with _warning_filters, warnings.catch_warnings(action="always", category=UnreliableWarning):
        show = warnings.showwarning

        def note(message: Warning | str, *where: Any, **more: Any) -> None:
            if isinstance(message, UnreliableWarning):
                doubts.append(str(message))
            else:
                show(message, *where, **more)

        warnings.showwarning = note
        yield doubts
