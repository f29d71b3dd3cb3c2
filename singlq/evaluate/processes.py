"""The processes in which a user's functions run.

Each is forked from a template, which has imported singlq and nothing of the user's. So it is as
fresh as a new process, and to replace it after a crash, a timeout or a leak takes milliseconds.
The template is a new interpreter, as a worker's threads make a fork of it unsafe. That is the
design of multiprocessing's "forkserver", which a daemonic Dask worker may not use.
"""

from __future__ import annotations

import os
import signal
import socket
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
from singlq.evaluate.recipe import check_code
from singlq.store.fingerprint import PACKAGE, PARTS, fingerprint

IDLE_SECONDS = 60  # then each ends by itself, as its driver may have been killed
LONGEST_WAIT = 2_000_000  # seconds; the system counts milliseconds in 31 bits


class Overrun(Exception):
    """The call took longer than it might."""


class Crash(Exception):
    """The process ended during the call."""


class Child:
    """It starts with the working folder, the environment and the import path of this process."""

    def __init__(self) -> None:
        self.serves: tuple[str, int] | None = None  # the key of its recipe, and n
        self.memory_at_first, self.is_taken = 0, False
        self._process: psutil.Process | None = None
        self._line, theirs = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        with theirs, lifeline:
            _template.fork([theirs.fileno(), lifeline.fileno()])

    @property
    def is_alive(self) -> bool:
        """Between calls it says nothing, unless it has ended."""
        return self.is_taken or not self._line.poll()

    def memory(self) -> int:
        with suppress(psutil.Error):
            return int(self._process.memory_info().rss) if self._process else 0
        return 0

    def ask(self, limit: float | None, name: str | None, arguments: object) -> Any:
        """Call a method of its evaluator or, with no name, make that."""
        try:
            if not self._process:
                self._line.send((os.getcwd(), dict(os.environ), _import_path()))
                self._process = psutil.Process(self._line.recv())
            self._line.send((name, arguments))
            if not self._line.poll(limit and min(limit, LONGEST_WAIT)):
                raise Overrun
            answer = self._line.recv()
        except (EOFError, OSError, psutil.Error):
            raise Crash from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def end(self) -> None:
        """With the programs that the user's function has started, in which it may be stuck."""
        processes = [self._process] if self._process else []
        with suppress(psutil.Error):
            processes += self._process.children(recursive=True) if self._process else []
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        self._lifeline.close()


class _Template:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def fork(self, handles: list[int]) -> None:
        if not self._process or self._process.poll() is not None:
            self.end()
            self._start()
        with suppress(OSError):  # it has just ended, and the child's first call will find that
            socket.send_fds(self._requests, [b"."], handles)

    def end(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._requests.close()
            self._process = None

    def _start(self) -> None:
        self._requests, theirs = socket.socketpair()
        start = f"from {__name__} import run_template as run; run{theirs.fileno(), str(PACKAGE)}"
        env = _environment(dict(os.environ)) | {"PYTHONPATH": os.pathsep.join(_import_path())}
        # Ctrl-C goes to every process of a terminal, and is for the driver alone to act on.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", start],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                env=env,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            theirs.close()


_template = _Template()
_children: dict[str, list[Child]] = {}  # by run
_ended_runs: set[str] = set()
_choosing = threading.Lock()


def take_child(run: str) -> Child:
    """One that has served only this run. Clear its `is_taken` to give it back."""
    with _choosing:
        if run in _ended_runs:
            raise SinglqError("the run has ended")
        own = _children[run] = [child for child in _children.get(run, ()) if child.is_alive]
        if not (child := next((child for child in own if not child.is_taken), None)):
            own.append(child := Child())
        child.is_taken = True
        return child


def drop_child(run: str, child: Child) -> None:
    with _choosing, suppress(KeyError, ValueError):
        child.end()
        _children[run].remove(child)


def end_children(run: str) -> None:
    """End the processes that this one has started for a run, and start no more."""
    with _choosing:
        _ended_runs.add(run)
        for child in _children.pop(run, ()):
            child.end()
        if not any(child.is_alive for own in _children.values() for child in own):
            _template.end()


def _import_path() -> list[str]:
    return [os.path.abspath(entry) for entry in sys.path]


def _environment(variables: dict[str, str]) -> dict[str, str]:
    """Dask sets this one, and it can double a point's time."""
    return {name: value for name, value in variables.items() if name != "MALLOC_TRIM_THRESHOLD_"}


def run_template(handle: int, parents_package: str) -> None:
    edited = max(file.stat().st_mtime for file in PACKAGE.rglob("*.py"))
    # The parent checks its own code. To check this too takes half a second, if it may differ.
    is_same = str(PACKAGE) == parents_package and edited < psutil.Process().parent().create_time()
    for part in () if is_same else PARTS:
        fingerprint(part)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no child need be waited for
    with socket.socket(fileno=handle) as requests, suppress(TimeoutError):
        requests.settimeout(IDLE_SECONDS)
        while (handles := socket.recv_fds(requests, 1, 2)[1]) and os.fork():
            for each in handles:
                os.close(each)
        if handles:
            requests.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            with suppress(EOFError, ConnectionError):
                _serve(Connection(handles[0]), handles[1], is_same)


def _serve(line: Connection, lifeline: int, is_checked: bool) -> None:
    import fcntl  # Windows has none, and must get as far as being refused

    # When the worker dies this pipe closes, and the signal for that ends us wherever we are.
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    os.set_inheritable(line.fileno(), False)
    folder, variables, sys.path[:] = line.recv()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(_environment(variables))
    line.send(os.getpid())
    evaluator = None
    while line.poll(IDLE_SECONDS):
        name, arguments = line.recv()
        try:
            if name is None:
                check_code({} if is_checked else arguments[0].code)
                evaluator, answer = Evaluator(*arguments), None
            else:
                answer = getattr(evaluator, name)(*arguments)
        except Exception as error:
            answer = error
        sys.stdout.flush()  # what the function has printed, as we may be killed at any time
        line.send(answer)
