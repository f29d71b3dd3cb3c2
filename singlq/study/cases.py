"""Cases: settings of several parameters that go together, as a table's rows or a sample."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.digests import sha256
from singlq.study.codes import MODULUS, terms
from singlq.study.distributions import Distribution, sample

CASE = "case"  # their dimension


@dataclass(frozen=True, eq=False)
class CaseTable:
    values: dict[str, Array]  # of the parameters, which the family's function is given
    labels: dict[str, Array] = field(default_factory=dict)  # the other columns
    source: str | None = None  # its file

    @property
    def names(self) -> list[str]:
        return list(self.values)

    @property
    def count(self) -> int:
        return len(next(iter(self.values.values())))

    @cached_property
    def codes(self) -> Array:
        codes = _codes(self.values)
        # Rows with the same values are distinct cases, such as two rigs of one make.
        order = np.lexsort(codes.T)
        is_first = np.r_[True, np.diff(codes[order], axis=0).any(axis=1)]
        places = np.arange(self.count)
        repeat = places - np.maximum.accumulate(places * is_first)
        codes[order[~is_first]] += terms("", repeat[~is_first].tolist())
        return np.asarray(codes % MODULUS)

    @cached_property
    def settings(self) -> dict[str, Any]:
        columns = (ascii((name, v.tolist())) for name, v in (self.values | self.labels).items())
        return {
            "count": self.count,
            "parameters": self.names,
            "labels": list(self.labels),
            "source": self.source,
            "digest": sha256(*columns)[:16],
        }


@dataclass(frozen=True, eq=False)
class Sample:
    """It is drawn when its values are first needed, so that one too large is refused at once."""

    distributions: dict[str, Distribution]
    count: int

    @property
    def names(self) -> list[str]:
        return list(self.distributions)

    @property
    def labels(self) -> dict[str, Array]:
        return {}

    @cached_property
    def values(self) -> dict[str, Array]:
        return sample(self.distributions, self.count)

    @cached_property
    def codes(self) -> Array:
        return CaseTable(self.values).codes

    @cached_property
    def settings(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "parameters": self.names,
            "labels": [],
            "distributions": {name: each.as_given() for name, each in self.distributions.items()},
            # Another release of SciPy may scramble the sequence in another way.
            "digest": sha256(*(column.tobytes() for column in self.values.values()))[:16],
        }


Cases = CaseTable | Sample


def _codes(values: dict[str, Array]) -> Array:
    # Spreadsheets and pandas turn 2 into 2.0 and back, so both have the code of the integer.
    total = sum(terms(name, map(_whole, column.tolist())) for name, column in values.items())
    return np.asarray(total % MODULUS)


def _whole(value: Any) -> Any:
    return int(value) if type(value) is float and value.is_integer() else value
