"""Text as people save it: encodings, line ends and the ways to write a number."""

from __future__ import annotations

import codecs
import re
from fractions import Fraction
from pathlib import Path

from singlq.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Not Unicode's NFKC, which would make 102 of 10².
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
_INTEGER = re.compile(r"[+-]?[0-9]{1,1000}")
_FRACTION = re.compile(r"[+-]?[0-9]{1,1000}/0*[1-9][0-9]{0,1000}")
_FLOAT = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?|nan|inf(inity)?)", re.I)


def check_size(path: Path, limit: int) -> None:
    if not path.exists():
        raise InputError("no such file")
    if not path.is_file():
        raise InputError("this is not a regular file")
    size = path.stat().st_size
    if size > limit:
        raise InputError(
            f"the file has {size / 2**20:,.1f} MiB, past the limit of {limit // 2**20:,} MiB "
            "for this format"
        )
    if size == 0:
        raise InputError("the file is empty")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, with \\n for every line end."""
    check_size(path, limit)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"the file starts as {encoding.upper()} text but is damaged") from None
        # A legacy code page can only garble titles and comments: numbers and keys are ASCII.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def narrow(text: str) -> str:
    """`text` with ASCII in the place of the full-width forms that East Asian keyboards type."""
    return text if text.isascii() else text.translate(_NARROW)


def parse_number(text: str) -> int | float | Fraction | None:
    """The number that `text` spells, or None. Integers and fractions such as 1/3 stay exact."""
    text = narrow(text).strip().replace("−", "-")
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    return Fraction(text) if _FRACTION.fullmatch(text) else None
