"""Why a point failed, and where in the user's own code."""

from __future__ import annotations

import re
from pathlib import Path
from traceback import format_exception
from types import TracebackType

from singlq.errors import InputError
from singlq.study.secrets import redact
from singlq.usercode.files import FOLDER_PREFIX
from singlq.usercode.installed import is_in_library

LONGEST_MESSAGE = 300
LONGEST_TRACE = 20_000
MAX_REASONS = 50
OTHER_REASONS = "failed: other reasons"
UNRELIABLE = "unreliable: "  # starts the status of a value that is kept, but is in doubt
KILLED = "failed: it killed its worker each time (out of memory, or a crash)"
_TIMED_OUT = "failed: it took longer than its timeout"
_UNPACKED = re.compile(rf"[^\s'\"]*{FOLDER_PREFIX}\w+(/_)*/")  # each process has another
_PLACE = re.compile(r" \(.+, line \d+\)$")


def failure_status(error: BaseException) -> str:
    """The `status` of a point that raised."""
    return f"failed: {describe(error)}"


def timed_out(seconds: float) -> str:
    return f"{_TIMED_OUT} of {seconds:g} s"


def trace_of(error: BaseException) -> str:
    """From the user's code on, if any of that ran."""
    own = _users_steps(error)
    lines = format_exception(type(error), error, own[0] if own else error.__traceback__)
    return redact("".join(lines))[-LONGEST_TRACE:]


def describe(error: BaseException) -> str:
    """Such as "KeyError: 'mass' (model.py, line 12)": the last line of the user's that ran."""
    text = _UNPACKED.sub("", redact(f"{type(error).__name__}: {error}"))[:LONGEST_MESSAGE]
    if isinstance(error, FileNotFoundError):
        text = f"{text.removesuffix('.')}; a data file must be listed under 'depends'"
    for step in _users_steps(error)[-1:]:
        text += f" ({Path(step.tb_frame.f_code.co_filename).name}, line {step.tb_lineno})"
    return text


def is_users_fault(status: str) -> bool:
    """Whether the user's code raised, crashed, hung, or returned what cannot be used."""
    starts = f"failed: {InputError.__name__}:", _TIMED_OUT, KILLED
    return bool(_PLACE.search(status)) or status.startswith(starts)


def _users_steps(error: BaseException) -> list[TracebackType]:
    steps, step = [], error.__traceback__
    while step:
        name = step.tb_frame.f_code.co_filename
        # A compiled library gives its frames relative names; its module knows where it is.
        file = step.tb_frame.f_globals.get("__file__") or name
        if not (is_in_library(str(file)) or name.startswith(("<frozen", "<string"))):
            steps.append(step)
        step = step.tb_next
    return steps
