"""An evaluator in a process of its own, which can be ended even inside compiled code.

A user's function always runs so. The process is new in each run, so it never outlives an edit, and
a crash or a leak in it costs no worker.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import psutil

from singlq.errors import SinglqError
from singlq.evaluate.evaluator import Evaluator
from singlq.evaluate.recipe import Recipe

IDLE_SECONDS = 60  # then it ends by itself, as its driver may have been killed
LONGEST_WAIT = 2_000_000  # seconds; the system counts milliseconds in 31 bits
MEMORY_SHARE = 0.5  # of what a thread may use; past it the process is replaced


class Overrun(Exception):
    """The call took longer than it might, and its process was ended."""


class Crash(Exception):
    """The process ended during the call."""


class Inline:
    """The same calls, in this thread and with no limit."""

    def __init__(self, recipe: Recipe, n: int):
        self._recipe, self._n = recipe, n
        self._evaluator: Evaluator | None = None

    def call(self, limit: float | None, name: str, *arguments: object) -> Any:
        self._evaluator = self._evaluator or Evaluator(self._recipe, self._n)
        return getattr(self._evaluator, name)(*arguments)

    def shed_leaks(self, memory: float) -> bool:
        return False

    def close(self) -> None:
        pass


class Isolated:
    """It has a process to itself until it is closed. That then serves the run's next tile."""

    def __init__(self, recipe: Recipe, n: int):
        self._recipe, self._n = recipe, n
        self._child: _Child | None = None

    def call(self, limit: float | None, name: str, *arguments: object) -> Any:
        """After a crash or an overrun, the next call has a new process, which has no draws."""
        child = self._child = self._child or _take_child(self._recipe.run)
        try:
            if child.serves != (self._recipe.key, self._n):
                child.ask(None, None, (self._recipe, self._n))
                child.serves = self._recipe.key, self._n
                child.memory_at_first = child.memory_at_first or child.memory()
            return child.ask(limit, name, arguments)
        except (Crash, Overrun):
            self._child = None
            raise

    def shed_leaks(self, memory: float) -> bool:
        """End the process if it has grown too large, and say if so."""
        child = self._child
        if not child or child.memory() < max(MEMORY_SHARE * memory, 2 * child.memory_at_first):
            return False
        child.end()
        self._child = None
        return True

    def close(self) -> None:
        if self._child:
            self._child.is_taken, self._child = False, None


def evaluator_for(recipe: Recipe, n: int) -> Inline | Isolated:
    return Isolated(recipe, n) if recipe.functions or recipe.timeout else Inline(recipe, n)


def end_children(run: str) -> None:
    """End the processes that this one has started for a run, and start no more."""
    with _choosing:
        _ended_runs.add(run)
        for child in _children.pop(run, ()):
            child.end()


class _Child:
    def __init__(self) -> None:
        self.serves: tuple[str, int] | None = None
        self.memory_at_first, self.is_taken = 0, False
        self._line, theirs = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        handles = [theirs.fileno(), lifeline.fileno()]
        env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        env.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask sets it, and it can double a point's time
        start = f"from {__name__} import serve; serve{tuple(handles)}"
        # Ctrl-C goes to every process of a terminal, and is for the driver alone to act on.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", start],
                pass_fds=handles,
                stdin=subprocess.DEVNULL,
                env=env,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            theirs.close()
            lifeline.close()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def memory(self) -> int:
        try:
            return int(psutil.Process(self._process.pid).memory_info().rss)
        except psutil.Error:
            return 0

    def ask(self, limit: float | None, name: str | None, arguments: object) -> Any:
        try:
            self._line.send((name, arguments))
            if not self._line.poll(limit and min(limit, LONGEST_WAIT)):
                self.end()
                raise Overrun
            answer = self._line.recv()
        except (EOFError, OSError):
            self.end()
            raise Crash from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def end(self) -> None:
        """With the programs that the user's function has started, in which it may be stuck."""
        started = []
        with suppress(psutil.Error):
            if self.is_alive:
                started = psutil.Process(self._process.pid).children(recursive=True)
        self._process.kill()
        for process in started:
            with suppress(psutil.Error):
                process.kill()
        self._process.wait()


_children: dict[str, list[_Child]] = {}  # by run
_ended_runs: set[str] = set()
_choosing = threading.Lock()


def _take_child(run: str) -> _Child:
    with _choosing:
        if run in _ended_runs:
            raise SinglqError("the run has ended")
        own = _children[run] = [child for child in _children.get(run, ()) if child.is_alive]
        if not (child := next((child for child in own if not child.is_taken), None)):
            own.append(child := _Child())
        child.is_taken = True
        return child


def serve(handle: int, lifeline: int) -> None:
    """The child's side."""
    import fcntl  # Windows has none, and must get as far as being refused

    # When the parent dies this pipe closes, and the signal for that ends us wherever we are.
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    os.set_inheritable(handle, False)
    line, evaluator = Connection(handle), None
    try:
        while line.poll(IDLE_SECONDS):
            name, arguments = line.recv()
            try:
                if name is None:
                    evaluator, answer = Evaluator(*arguments), None
                else:
                    answer = getattr(evaluator, name)(*arguments)
            except Exception as error:
                answer = error
            sys.stdout.flush()  # what the function has printed, as we may be killed at any time
            line.send(answer)
    except (EOFError, BrokenPipeError, ConnectionResetError):
        return
