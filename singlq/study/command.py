"""The command that makes one point of a study again."""

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping

import numpy as np


def point_command(
    study_file: str | os.PathLike[str] | None, sweep_name: str, coordinates: Mapping[str, object]
) -> str:
    """Such as `singlq point study.yaml fleet case=3 seed=7`, quoted for a shell. A study that
    is a dict has no file, and gets a call of `singlq.point`."""
    if study_file is None:
        keywords = "".join(f", {name}={value!r}" for name, value in coordinates.items())
        return f"singlq.point(study, {sweep_name!r}{keywords})"
    path = os.fspath(study_file)
    pairs = [f"{name}={as_text(value)}" for name, value in coordinates.items()]
    path = f"./{path}" if path.startswith("-") else path  # which would be read as an option
    return shlex.join(["singlq", "point", path, sweep_name, *pairs])


def as_text(value: object) -> str:
    plain = value.item() if isinstance(value, np.generic) else value
    return str(plain).lower() if isinstance(plain, bool) else str(plain)
