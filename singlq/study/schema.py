"""The keys of a study file. `workflow/study.schema.json` is generated from these models."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from singlq.io.names import Cost
from singlq.io.text import parse_number

MAX_AXIS_LENGTH = 10_000
MAX_SEED = 2**32 - 1


def _safe_name(name: str) -> str:
    """Names go into paths, pages and CSV cells, so they hold nothing that these would act on."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name) or name.endswith("."):
        raise ValueError(
            f"the name {name!r:.80} is not allowed: use up to 64 letters, digits, _, - and ., "
            "starting with a letter or digit"
        )
    return name


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _number(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and parse_number(value) is None):
        hint = "; write decimals with a point" if "," in str(value) else ""
        raise ValueError(f"{value!r:.40} is not a number{hint}")
    return parse_number(value) if isinstance(value, str) else value


def _canonical(value: float) -> float:
    """Computed floats drift; twelve digits make 3 × 0.1 and 0.3 the same point."""
    return float(f"{value:.11e}") + 0.0


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _spaced(value: Any) -> Any:
    if not isinstance(value, dict):
        return _listed(value)
    try:
        (first, last, count) = (_number(entry) for entry in value["logspace"])
        valid = len(value) == 1 and isinstance(count, int) and max(abs(first), abs(last)) <= 300
    except (KeyError, TypeError, ValueError):
        valid = False
    if not valid or not 1 <= count <= MAX_AXIS_LENGTH:
        raise ValueError(
            "expected a number, a list, or {logspace: [first exponent, last exponent, count]} "
            f"with a count up to {MAX_AXIS_LENGTH:,}"
        )
    return (10.0 ** np.linspace(float(first), float(last), count)).tolist()


def _distinct(values: list[Any]) -> list[Any]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value} is listed twice")
        seen.add(value)
    return values


def _seeds(value: Any) -> Any:
    if isinstance(value, list):
        seeds = [_number(seed) for seed in value]
        if not seeds or not all(type(seed) is int and 0 <= seed <= MAX_SEED for seed in seeds):
            raise ValueError(f"a list of seeds holds whole numbers from 0 to {MAX_SEED}")
        return sorted(_distinct(seeds))
    count = _number(value)
    if not isinstance(count, int | float) or count < 1 or count % 1:
        raise ValueError("expected a count of at least 1, or a list of seeds")
    return int(count)


def _one_or_many(item: dict[str, Any], *others: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item}, *others]})


_LOGSPACE = {
    "type": "object",
    "properties": {"logspace": {"type": "array", "minItems": 3, "maxItems": 3}},
    "additionalProperties": False,
}
_AXIS = Field(min_length=1, max_length=MAX_AXIS_LENGTH)
_LISTED = (_AXIS, BeforeValidator(_listed), AfterValidator(_distinct))
_SPACED = (_AXIS, BeforeValidator(_spaced), AfterValidator(_distinct), AfterValidator(sorted))

Name = Annotated[str, BeforeValidator(_text), AfterValidator(_safe_name)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Names = Annotated[list[Name], *_LISTED, _one_or_many({"type": "string"})]
Sizes = Annotated[list[Count], *_LISTED, AfterValidator(sorted), _one_or_many({"type": "integer"})]
Deltas = Annotated[
    list[Annotated[Real, Field(ge=0), AfterValidator(_canonical)]],
    *_SPACED,
    _one_or_many({"type": "number", "minimum": 0}, _LOGSPACE),
]
Tolerances = Annotated[
    list[Annotated[Real, Field(gt=0), AfterValidator(_canonical)]],
    *_SPACED,
    _one_or_many({"type": "number", "exclusiveMinimum": 0}, _LOGSPACE),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class SweepSection(Section):
    family: Names
    method: Names = ["staircase"]
    n: Sizes | None = None
    delta: Deltas
    tol: Tolerances = [1e-6]
    seeds: Annotated[int | list[int], BeforeValidator(_seeds)] = 8
    noise: str = "uniform"


class FamilySection(Section):
    file: str | None = None
    python: str | None = None
    cost: Cost | None = None
    perturb: Names | None = None
    relative: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> FamilySection:
        if (self.file is None) == (self.python is None):
            raise ValueError("give either 'file' or 'python'")
        if self.python and self.cost:
            raise ValueError("'cost' goes with 'file'")
        return self


class TlsSection(Section):
    ca_file: str
    cert: str
    key: str | None = None


class ClusterSection(Section):
    scheduler: str | None = None
    scheduler_file: str | None = None
    kind: str | None = Field(default=None, alias="class")
    options: dict[str, Any] = {}
    workers: Count | None = None
    adapt: dict[Literal["minimum", "maximum"], Annotated[int, Field(ge=0)]] | None = None
    tls: TlsSection | None = None
    wait: Annotated[Real, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _one_place(self) -> ClusterSection:
        if sum(place is not None for place in (self.scheduler, self.scheduler_file, self.kind)) > 1:
            raise ValueError("give only one of 'scheduler', 'scheduler_file' and 'class'")
        if not self.kind and (self.options or self.workers or self.adapt is not None):
            raise ValueError("'options', 'workers' and 'adapt' go with 'class'")
        if self.adapt is not None:
            if self.workers:
                raise ValueError("give either 'workers' or 'adapt'")
            if self.adapt.get("maximum", 0) < max(1, self.adapt.get("minimum", 0)):
                raise ValueError("'adapt' needs a 'maximum' of at least 1 and its 'minimum'")
        if self.tls and not (self.scheduler or self.scheduler_file):
            raise ValueError("'tls' goes with 'scheduler' or 'scheduler_file'")
        return self


class StudyFile(Section):
    name: Name
    output: Annotated[str, Field(min_length=1)] = "results"
    families: dict[Name, FamilySection] = {}
    sweeps: Annotated[dict[Name, SweepSection], Field(min_length=1, max_length=100)]
    cluster: ClusterSection = ClusterSection()
