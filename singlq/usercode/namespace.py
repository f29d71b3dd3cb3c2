"""Run a user's code: with its own modules, with seeded global generators, and observed."""

from __future__ import annotations

import random
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from singlq.usercode.inputs import Observer
from singlq.usercode.modules import Importer, Modules

Answer = TypeVar("Answer")
# Imports and the global generators belong to the whole process.
_running = threading.RLock()


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """For calls in the user's own process, whose random numbers must go on as they were."""
    of_numpy, of_python = np.random.get_state(legacy=False), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(of_numpy)
        random.setstate(of_python)


def _seed_global_generators(role: str, n: int, seed: int) -> None:
    start = zlib.crc32(f"{role} {n} {seed >> 32}".encode())
    # An odd factor gives each seed a word of its own. NumPy takes one word fastest.
    word = (start + seed * 0x9E3779B1) % 2**32
    np.random.seed(word)
    random.seed(word)


class Namespace:
    """One import of a user's modules, and what has been read by the functions that share it."""

    def __init__(self, modules: Modules):
        self.modules, self._importer = modules, Importer(modules)
        self.observers = {role: Observer(modules) for role in ("import", "family", "measure")}

    def run(self, work: Callable[[], Answer], role: str, n: int = 0, seed: int = 0) -> Answer:
        """Seeds the global generators first, so that their draws depend on the point alone."""
        importer, observer = self._importer, self.observers[role]
        with _running:
            _seed_global_generators(role, n, seed)
            try:
                with importer, observer:
                    return work()
            finally:
                while importer.unforeseen:
                    observer.note_file(importer.unforeseen.pop())
