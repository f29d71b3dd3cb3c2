"""The kinds of value that the keys of a study take, with their limits."""

from __future__ import annotations

import keyword
import math
import unicodedata
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    WithJsonSchema,
)

from singlq.core.problem import Problem
from singlq.io.text import parse_number
from singlq.study import distributions
from singlq.study.distributions import Distribution, canonical

MAX_POINTS = 10**10
MAX_ROWS = 20_000_000  # of the tables, which have one for all the seeds of a point
MAX_AXIS_LENGTH = 10_000
MAX_AXES = 16  # of parameters
MAX_CASES = 2_000_000
MAX_CASE_VALUES = 20_000_000  # cases times columns
MAX_SEED = 2**32 - 1
MAX_NAME_BYTES = 224  # a file's name has up to 255
MAX_TEXT_LENGTH = 200


def _safe_name(name: str) -> str:
    """Names go into paths, pages and CSV cells, so they hold nothing that these would act on."""
    name = unicodedata.normalize("NFC", name)
    # Many scripts write their vowels and accents as marks on a letter.
    rest = [sign for sign in name[1:] if not unicodedata.category(sign).startswith("M")]
    is_plain = all(sign.isalnum() or sign in "_.-" for sign in [*name[:1], *rest])
    fits = 0 < len(name) <= 64 and len(name.encode(errors="replace")) <= MAX_NAME_BYTES
    if not (is_plain and fits) or name.startswith((".", "-")) or name.endswith("."):
        raise ValueError(
            f"the name {name!r:.80} is not allowed: use up to 64 letters, digits, _, - and ., "
            "starting with a letter or digit"
        )
    return name


def _identifier(name: str) -> str:
    """The name of an argument, a variable and a column alike."""
    name = unicodedata.normalize("NFKC", name)  # as Python reads its own
    if not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_" or len(name) > 48:
        raise ValueError(
            f"the name {name!r:.80} is not allowed: use up to 48 letters, digits and _, starting "
            "with a letter, and no keyword of Python"
        )
    return name


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def number(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and parse_number(value) is None):
        hint = "; write decimals with a point" if "," in str(value) else ""
        raise ValueError(f"{value!r:.40} is not a number{hint}")
    return parse_number(value) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _spaced(value: Any) -> Any:
    if not isinstance(value, dict):
        return _listed(value)
    try:
        ((kind, entries),) = value.items()
        (first, last, count) = map(number, entries)
        largest = {"logspace": 300, "linspace": 1e300}[kind]
        valid = isinstance(count, int) and abs(first) <= largest and abs(last) <= largest
    except (KeyError, TypeError, ValueError):
        valid = False
    if not valid or not 1 <= count <= MAX_AXIS_LENGTH:
        raise ValueError(
            "expected a number, a list, {linspace: [first, last, count]} or {logspace: [first "
            f"exponent, last exponent, count]}} with a count up to {MAX_AXIS_LENGTH:,}"
        )
    if kind == "logspace":
        return (10.0 ** np.linspace(float(first), float(last), count)).tolist()
    # In fractions, so that a value that should be 0 is not 1e-17.
    start, end = Fraction(str(first)), Fraction(str(last))
    return [float(start + (end - start) * k / max(count - 1, 1)) for k in range(count)]


def _distinct(values: list[Any]) -> list[Any]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value} is listed twice")
        seen.add(value)
    return values


def parameter_value(value: Any) -> bool | int | float | str:
    if isinstance(value, str):
        if not value.strip() or len(value) > MAX_TEXT_LENGTH or not value.isprintable():
            raise ValueError(
                f"{value!r:.40} is not allowed: use 1 to {MAX_TEXT_LENGTH} printable characters"
            )
        if value.lstrip()[0] in "=+-@":
            raise ValueError(
                f"{value!r:.40} is not allowed: a spreadsheet would run text that starts with "
                "=, +, - or @ as a formula"
            )
        return str(value)
    if isinstance(value, int) and abs(value) <= 2**53:
        return value if isinstance(value, bool) else int(value)
    if isinstance(value, float | Fraction) and math.isfinite(value):
        return canonical(float(value))
    raise ValueError(
        f"{value!r:.40} is not text, true, false or a finite number that a float holds"
    )


def _parameter(given: Any) -> list[Any] | Distribution:
    if not isinstance(given, dict) or given.keys() & {"linspace", "logspace"}:
        return _parameter_axis(given)
    kind, entries = next(iter(given.items()), ("", None))
    if len(given) != 1 or kind not in distributions.ARGUMENTS:
        forms = [f"{{{kind}: [{names}]}}" for kind, names in distributions.ARGUMENTS.items()]
        raise ValueError(f"expected a list, linspace, logspace, or one of {', '.join(forms)}")
    if not (isinstance(entries, list) and len(entries) == 2):
        raise ValueError(f"{kind} takes [{distributions.ARGUMENTS[kind]}]")
    return Distribution(kind, *map(_finite, entries))


def _finite(value: Any) -> float:
    found = number(value)
    if not (isinstance(found, int | float | Fraction) and -1e300 <= found <= 1e300):
        raise ValueError(f"{value!r:.40} is not a finite number")
    return float(found)


def _parameter_axis(axis: Any) -> list[Any]:
    values = [parameter_value(value) for value in _spaced(axis)]
    if not 1 <= len(values) <= MAX_AXIS_LENGTH:
        raise ValueError(f"a parameter has from 1 to {MAX_AXIS_LENGTH:,} values")
    kinds = {float if type(value) is int else type(value) for value in values}
    if len(kinds) > 1:
        raise ValueError("the values must be all numbers, all text, or all true and false")
    return _distinct(sorted(values) if kinds == {float} else values)


def check_cases(count: int, columns: int) -> None:
    if count > MAX_CASES:
        raise ValueError(f"{count:,} cases are past the limit of {MAX_CASES:,}")
    if count * columns > MAX_CASE_VALUES:
        raise ValueError(
            f"{count:,} cases of {columns} values each are past the limit of "
            f"{MAX_CASE_VALUES:,} values"
        )


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame, without the time that importing pandas takes."""
    return hasattr(value, "columns") and hasattr(value, "reset_index")


def _cases(value: Any) -> Any:
    if not (isinstance(value, str | list) or is_frame(value)):
        raise ValueError(
            "expected a CSV or Excel file, a list with a mapping for each case or, in a dict, a "
            "pandas DataFrame"
        )
    return value


def _gain(value: Any) -> list[list[float]]:
    rows = _listed(value)
    rows = rows if any(isinstance(row, list) for row in rows) else [rows]
    if not all(isinstance(row, list) and row and len(row) == len(rows[0]) for row in rows):
        raise ValueError("expected a matrix with a row for each control, such as [[80, 41, 20]]")
    return [[_finite(entry) for entry in row] for row in rows]


def _function(value: Any) -> Any:
    if not (isinstance(value, str) or callable(value)):
        raise ValueError("expected FILE.py:FUNCTION or, in a dict, the function itself")
    return value


def _problem(value: Any) -> Any:
    if not isinstance(value, Problem):
        raise ValueError("expected a singlq.Problem; a study in a file names its plant with 'file'")
    return value


def _seeds(value: Any) -> Any:
    if isinstance(value, list):
        seeds = [number(seed) for seed in value]
        if not seeds or not all(type(seed) is int and 0 <= seed <= MAX_SEED for seed in seeds):
            raise ValueError(f"a list of seeds holds whole numbers from 0 to {MAX_SEED}")
        return sorted(_distinct(seeds))
    count = number(value)
    if not isinstance(count, int | float) or count < 1 or count % 1:
        raise ValueError("expected a count of at least 1, or a list of seeds")
    return int(count)


def _one_or_many(item: dict[str, Any], *others: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item}, *others]})


def _one_key(names: Iterable[str], length: int) -> dict[str, Any]:
    entries = {"type": "array", "minItems": length, "maxItems": length}
    properties = dict.fromkeys(names, entries)
    return {"type": "object", "properties": properties, "additionalProperties": False}


_SPACING = _one_key(["linspace", "logspace"], 3)
_VALUE = {"type": ["number", "string", "boolean"]}
_AXIS = Field(min_length=1, max_length=MAX_AXIS_LENGTH)
_LISTED = (_AXIS, BeforeValidator(_listed), AfterValidator(_distinct))
_SPACED = (_AXIS, BeforeValidator(_spaced), AfterValidator(_distinct), AfterValidator(sorted))

Name = Annotated[str, BeforeValidator(_text), AfterValidator(_safe_name)]
Count = Annotated[int, Field(ge=1), BeforeValidator(number)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(number)]
Names = Annotated[list[Name], *_LISTED, _one_or_many({"type": "string"})]
Identifier = Annotated[str, AfterValidator(_identifier)]
Identifiers = Annotated[
    list[Identifier], *_LISTED[1:], Field(max_length=100), _one_or_many({"type": "string"})
]
Choice = Annotated[str, BeforeValidator(_lower)]
Choices = Annotated[list[Choice], *_LISTED, _one_or_many({"type": "string"})]
Paths = Annotated[list[str], BeforeValidator(_listed), _one_or_many({"type": "string"})]
Function = Annotated[
    str | Callable[..., Any], PlainValidator(_function), WithJsonSchema({"type": "string"})
]
Parameter = Annotated[
    list[Any] | Distribution,
    PlainValidator(_parameter),
    _one_or_many(_VALUE, _SPACING, _one_key(distributions.ARGUMENTS, 2)),
]
ParameterValue = Annotated[Any, PlainValidator(parameter_value), WithJsonSchema(_VALUE)]
GivenCases = Annotated[
    Any,
    PlainValidator(_cases),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "object"}}]}),
]
Gain = Annotated[
    list[list[float]], PlainValidator(_gain), WithJsonSchema({"type": ["array", "number"]})
]
GivenSeeds = Annotated[int | list[int], BeforeValidator(_seeds)]
GivenProblem = Annotated[Problem, PlainValidator(_problem)]
Sizes = Annotated[list[Count], *_LISTED, AfterValidator(sorted), _one_or_many({"type": "integer"})]
Deltas = Annotated[
    list[Annotated[Real, Field(ge=0), AfterValidator(canonical)]],
    *_SPACED,
    _one_or_many({"type": "number", "minimum": 0}, _SPACING),
]
Tolerances = Annotated[
    list[Annotated[Real, Field(gt=0), AfterValidator(canonical)]],
    *_SPACED,
    _one_or_many({"type": "number", "exclusiveMinimum": 0}, _SPACING),
]
