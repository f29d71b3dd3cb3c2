"""Where a study keeps its results: a folder or an fsspec URL."""

from __future__ import annotations

import os
import re
from pathlib import Path

import fsspec

from singlq.errors import InputError


def is_remote(url: str) -> bool:
    return "://" in url


def plain_place(url: str) -> str:
    """A folder's path, however it was written, or a remote URL as it is."""
    return os.path.expanduser(re.sub(r"^(file|local)://", "", url))


def check_output(output: str) -> str:
    """Return `output` in its plain form, if results can be kept there."""
    output = plain_place(output)
    if re.search(r"[{}\x00-\x1f]", output):
        raise InputError("it must not hold braces, which Snakemake reads as wildcards")
    if not is_remote(output):
        if Path(output).exists() and not Path(output).is_dir():
            raise InputError(f"{output} is a file, not a folder")
        return os.path.normpath(output)
    if re.search(r"://[^@]*:[^@]*@|\?", output):
        raise InputError(
            "the URL holds credentials or a query. Give those through the environment or fsspec's "
            "configuration, so that they stay out of logs"
        )
    protocol = output.split("://")[0]
    try:
        fsspec.get_filesystem_class(protocol)
    except ValueError:
        raise InputError(f"fsspec knows no protocol {protocol!r}") from None
    except ImportError as error:
        raise InputError(str(error)) from None
    return output.rstrip("/")
