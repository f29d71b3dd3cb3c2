"""Plain columns, which survive a pipe or a narrow terminal."""

from __future__ import annotations


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    first, *widths = (max(map(len, column)) for column in zip(headings, *rows, strict=True))
    for name, *cells in headings, *rows:
        print(name.ljust(first), *map(str.rjust, cells, widths), sep="  ")
