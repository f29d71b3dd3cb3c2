"""What a function reads beside its arguments: files, and variables of the environment.

They are seen as it runs, so it does not matter which library reads them, or by what name.
"""

from __future__ import annotations

import os
import random
import sys
import threading
import time
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from singlq.digests import sha256
from singlq.usercode.installed import is_in_library
from singlq.usercode.modules import Modules

VARIABLE, FILE, STUDY_FILE = "variable", "file", "study file"
ABSENT = "absent"
MOST_INPUTS = 1000
# A larger file is known by its size and time, so that the check stays quick.
LARGEST_HASHED_BYTES = 16 * 2**20

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/")
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_EXCL
_FLAGS = {"open": None, "os.rename": os.O_WRONLY, "sqlite3.connect": os.O_RDWR}  # by audit event
_PACKAGE = str(Path(__file__).parent)


class Input(NamedTuple):
    kind: str
    name: str  # a STUDY_FILE's starts at the study's folder, and a FILE's is as it was opened

    def state(self, folder: Path) -> str:
        """A digest of what it holds here and now. `folder` is the study's."""
        if self.kind == VARIABLE:
            value = os.environ.get(self.name)
            return ABSENT if value is None else _digest(os.fsencode(value))
        return _state_of_file(folder / self.name if self.kind == STUDY_FILE else Path(self.name))

    def __str__(self) -> str:
        return f"the {'environment variable' if self.kind == VARIABLE else 'file'} {self.name}"


class Observer:
    """Notes what the user's code reads inside `with`, and whether it asks for entropy."""

    current: Observer | None = None

    def __init__(self, modules: Modules):
        self.inputs: dict[Input, str] = {}  # each with its state when it was first read
        self.has_drawn_entropy = False
        self._modules = modules
        self._ignored: set[Input] = set()
        self._writable: dict[Input, Path] = {}  # the files that it may have changed as well
        self._listed_variables: set[str] = set()
        self._started = 0.0
        self._thread_is_noting = threading.local()
        _add_audit_hook()

    def __enter__(self) -> None:
        self._started, self._outer, Observer.current = time.time(), Observer.current, self
        self._known = len(self.inputs)
        self._listed_variables.clear()
        self._replaced = type(os.environ), vars(random)["_urandom"], random.Random.seed
        os.environ.__class__ = _ObservedEnviron
        # No audit event shows these. NumPy's and Python's unseeded generators start from them.
        vars(random)["_urandom"] = _observed_urandom
        random.Random.seed = _observed_seed  # type: ignore[method-assign, assignment]

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if isinstance(error, FileNotFoundError):  # no point has come of that file's absence
            for key in list(self.inputs)[self._known :]:
                if self.inputs[key] == ABSENT and key.name.endswith(Path(str(error.filename)).name):
                    del self.inputs[key]
        Observer.current = self._outer
        os.environ.__class__, vars(random)["_urandom"], seed = self._replaced
        random.Random.seed = seed  # type: ignore[method-assign]

    def settled(self) -> dict[Input, str]:
        """The inputs, without the files that have proved to be its output, as a log's database."""
        for key, path in list(self._writable.items()):
            if self.inputs.get(key) != _state_of_file(path):
                del self._writable[key]
                self.inputs.pop(key, None)
                self._ignored.add(key)
        return self.inputs

    def note_file(self, file: str, flags: int = os.O_RDONLY) -> None:
        if getattr(self._thread_is_noting, "value", False) or not (key := self._file_input(file)):
            return
        if flags & _WRITING:
            self.inputs.pop(key, None)
            self._ignored.add(key)
        elif self._is_new(key):
            self._thread_is_noting.value = True  # the digest opens the file too
            try:
                if os.path.exists(file) and self._started < os.path.getmtime(file) <= time.time():
                    self._ignored.add(key)  # a program that this call started has written it
                else:
                    self.inputs[key] = _state_of_file(Path(file))
                    self._writable |= {key: Path(file).absolute()} if flags & os.O_RDWR else {}
            finally:
                self._thread_is_noting.value = False

    def note_variable(self, name: str, value: str | None) -> None:
        if name in self._listed_variables:  # a copy of the whole environment is being made
            self._listed_variables.remove(name)
        elif self._is_new(key := Input(VARIABLE, name)):
            self.inputs[key] = ABSENT if value is None else _digest(os.fsencode(value))

    def note_listing(self, names: list[str]) -> None:
        self._listed_variables.update(names)

    def note_assignment(self, name: str) -> None:
        self._ignored.add(Input(VARIABLE, name))

    def _is_new(self, key: Input) -> bool:
        return not (key in self.inputs or key in self._ignored or len(self.inputs) >= MOST_INPUTS)

    def _file_input(self, file: str) -> Input | None:
        """None for a file that the function's key covers, or that is not the user's."""
        modules, path = self._modules, os.path.abspath(file)
        if path.startswith(_SYSTEM_FOLDERS) or is_in_library(os.path.dirname(path)):
            return None
        name = modules.on_disk.name_of_unpacked(path) or modules.files.name_of_unpacked(path)
        if name is not None:
            return None if name in modules.on_disk.contents else Input(STUDY_FILE, name)
        if not os.path.isabs(file):
            name = os.path.normpath(file)
            return None if name in modules.files.contents else Input(FILE, name)
        if Path(path).is_relative_to(modules.folder):
            return Input(STUDY_FILE, os.path.relpath(path, modules.folder))
        return Input(FILE, path)


def _digest(data: bytes) -> str:
    return sha256(data)[:16]


def _state_of_file(path: Path) -> str:
    try:
        if not path.is_file():
            return ABSENT
        if (stat := path.stat()).st_size > LARGEST_HASHED_BYTES:
            return f"{stat.st_size} bytes at {int(stat.st_mtime)}"
        return _digest(path.read_bytes())
    except (OSError, ValueError):
        return ABSENT


@cache
def _add_audit_hook() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _FLAGS or not (observer := Observer.current):
        return
    file = arguments[1 if event == "os.rename" else 0]
    if isinstance(file, str | bytes | os.PathLike) and _is_for_user(sys._getframe(1)):
        observer.note_file(os.fsdecode(file), _FLAGS.get(event) or arguments[2])


def _is_for_user(frame: FrameType | None) -> bool:
    """Whether a frame works for the user's code: not for an import, a traceback or singlq."""
    while frame and is_in_library(file := frame.f_code.co_filename):
        if file.startswith("<frozen importlib") or frame.f_globals.get("__name__") == "linecache":
            return False
        if file.startswith(_PACKAGE):
            return False
        frame = frame.f_back
    return True


def _is_asked_by_user(frame: FrameType | None) -> bool:
    """Whether the user's own code asks for a variable. Libraries read many that decide nothing."""
    while frame and frame.f_code.co_name in ("get", "getenv", "__contains__", "setdefault"):
        if not is_in_library(frame.f_code.co_filename):
            break
        frame = frame.f_back
    return frame is not None and not is_in_library(frame.f_code.co_filename)


class _ObservedEnviron(type(os.environ)):  # type: ignore[misc]
    def __getitem__(self, name: str) -> str:
        value: str | None = None
        try:
            value = str(super().__getitem__(name))
            return value
        finally:
            if (observer := Observer.current) and _is_asked_by_user(sys._getframe(1)):
                observer.note_variable(name, value)

    def __setitem__(self, name: str, value: str) -> None:
        super().__setitem__(name, value)
        if observer := Observer.current:
            observer.note_assignment(name)

    def keys(self) -> Any:
        """`dict(os.environ)` calls this, and then asks for every variable."""
        if observer := Observer.current:
            observer.note_listing(list(self))
        return super().keys()


_seed = random.Random.seed


def _note_entropy() -> None:
    if (observer := Observer.current) and _is_for_user(sys._getframe(2)):
        observer.has_drawn_entropy = True


def _observed_urandom(size: int) -> bytes:
    _note_entropy()
    return os.urandom(size)


def _observed_seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
    if a is None:
        _note_entropy()
    _seed(generator, a, version)
