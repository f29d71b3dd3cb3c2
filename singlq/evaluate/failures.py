"""Why a point failed, and where in the user's own code."""

from __future__ import annotations

import re
import site
import sysconfig
from functools import cache
from pathlib import Path
from traceback import format_exception, walk_tb

from singlq.errors import InputError
from singlq.study.secrets import redact

LONGEST_MESSAGE = 300
LONGEST_TRACE = 20_000
MAX_REASONS = 50
OTHER_REASONS = "failed: other reasons"
UNRELIABLE = "unreliable: "  # starts the status of a value that is kept, but is in doubt
KILLED = "failed: it killed its worker each time (out of memory, or a crash)"
_PLACE = re.compile(r" \(.+, line \d+\)$")


def failure_status(error: BaseException) -> str:
    """The `status` of a point that raised."""
    return f"failed: {describe(error)}"


def timed_out(seconds: float) -> str:
    return f"failed: it took longer than its timeout of {seconds:g} s"


def trace_of(error: BaseException) -> str:
    return redact("".join(format_exception(error)))[-LONGEST_TRACE:]


def describe(error: BaseException) -> str:
    """Such as "KeyError: 'mass' (model.py, line 12)": the last line of the user's that ran."""
    place = ""
    for frame, line in walk_tb(error.__traceback__):
        # A compiled library gives its frames relative names; its module knows where it is.
        file = Path(frame.f_globals.get("__file__") or frame.f_code.co_filename)
        is_library = any(file.is_relative_to(folder) for folder in _library_folders())
        if not (is_library or frame.f_code.co_filename.startswith(("<frozen", "<string"))):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return redact(f"{type(error).__name__}: {error}")[:LONGEST_MESSAGE] + place


def is_users_fault(status: str) -> bool:
    """Whether the user's code raised, or returned something that cannot be used."""
    return bool(_PLACE.search(status)) or status.startswith(f"failed: {InputError.__name__}:")


@cache
def _library_folders() -> list[Path]:
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(__file__).parents[1], *map(Path, installed)]
