"""Say where in a study a fault is, and what may have been meant."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from singlq.errors import InputError


def nearest(word: str, valid: Iterable[str]) -> str:
    valid = list(valid)
    close = difflib.get_close_matches(word.lower(), valid, n=1, cutoff=0.4)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(valid)}"


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from None


def check_names(key: str, names: Iterable[str], valid: Iterable[str]) -> None:
    for name in names:
        if name not in list(valid):
            raise InputError(f"{key}: unknown name {name!r}; {nearest(name, valid)}")
