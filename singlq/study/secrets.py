"""Keep credentials out of messages. Results never hold them: they record no cluster options."""

from __future__ import annotations

import os
import re
from typing import Any

# An author or an authority is no secret, and a tokenizer is no token.
_SECRET_NAME = re.compile(
    r"secret|token(?!i[sz])|passw|credential|auth(?!or(?!i[sz]))|(^|_)key(_id)?$", re.I
)
_ASSIGNMENT = re.compile(r"([\w-]+)[=: ]\s*['\"]?([^\s'\"]+)")
_URL_USER = re.compile(r"(?<=://)[^\s@]+@")
_SHORTEST = 6  # a shorter value would blank out ordinary words

_concealed: set[str] = set()


def is_secret(name: str) -> bool:
    """Whether an option or an environment variable of this name may hold a credential."""
    return bool(_SECRET_NAME.search(name))


def conceal(value: Any, name: str = "") -> None:
    """Remember the secrets among a cluster's options, wherever they are nested."""
    if isinstance(value, dict):
        for key, inner in value.items():
            conceal(inner, name if is_secret(name) else str(key))
    elif isinstance(value, list):
        for inner in value:
            conceal(inner, name)
    elif isinstance(value, str):
        pairs = [(name, value), *_ASSIGNMENT.findall(value.replace("export ", ""))]
        _concealed.update(text for key, text in pairs if is_secret(key))


def redact(text: str) -> str:
    """`text` without the user part of URLs, and the secrets of the options and the environment."""
    from_environment = {value for key, value in os.environ.items() if is_secret(key)}
    for secret in sorted(_concealed | from_environment, key=len, reverse=True):
        if len(secret) >= _SHORTEST:
            text = text.replace(secret, "***")
    return _URL_USER.sub("***@", text)
