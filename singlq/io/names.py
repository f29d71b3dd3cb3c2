"""Which of a file's variables make the problem, and which would make it a different one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy import sparse

from singlq.core.matrices import finite_floats, largest, real_entries
from singlq.errors import InputError

Cost = Literal["weights", "output"]
Names = Mapping[str, str | None]  # a role, and the name in the file that plays it

OPAQUE = object()  # stands for a MATLAB object, whose contents only MATLAB can read

_SAMPLE_TIMES = ("TS", "DT", "SAMPLE_TIME", "SAMPLETIME", "SAMPLING_TIME")


def is_known(name: str) -> bool:
    return name.strip().upper() in (*"ABCDEQNR", *_SAMPLE_TIMES)


def select_matrices(
    variables: dict[str, Any], cost: Cost | None
) -> tuple[dict[str, Any], list[str]]:
    """Return the problem's matrices by their usual names, and the names that were left unused."""
    variables = _innermost(variables)
    names = _match_names(variables)
    found = {key: variables[name] for key, name in names.items()}
    for key in "AB":
        if key not in found:
            listing = ", ".join(repr(name) for name in list(variables)[:12]) or "nothing"
            raise InputError(f"{key} is missing; the file has {listing}")
    _refuse_other_systems(found)
    used = [key for key in "AB" + _cost_names(found, cost) if key in found]
    taken = [names[key] for key in names if key in used or key not in "QNRCD"]
    return {key: found[key] for key in used}, [name for name in variables if name not in taken]


def _innermost(variables: dict[str, Any]) -> dict[str, Any]:
    """The variables of the one struct that holds A, together with the loose ones beside it."""
    if any(name.strip().upper() == "A" for name in variables):
        return variables
    structs = [
        name
        for name, value in variables.items()
        if isinstance(value, dict) and any(key.strip().upper() == "A" for key in value)
    ]
    if len(structs) > 1:
        raise InputError(f"{' and '.join(structs)} each hold a problem; save one of them alone")
    if not structs:
        if any(value is OPAQUE for value in variables.values()):
            raise InputError(
                "it holds a MATLAB object such as ss, which only MATLAB can read. Export its "
                "matrices with [A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D')"
            )
        return variables
    inner = variables[structs[0]]
    loose = {name: value for name, value in variables.items() if name != structs[0]}
    for name in inner.keys() & loose.keys():
        if is_known(name):
            raise InputError(f"{name} is both in {structs[0]} and beside it; keep one")
    return loose | dict(inner)


def _match_names(variables: dict[str, Any]) -> dict[str, str]:
    names: dict[str, str] = {}
    for name, value in variables.items():
        key = name.strip().upper()
        if not is_known(name) or (key not in "AB" and _is_empty(value)):
            continue
        if name == "n" and "A" in variables and _is_state_count(value, variables["A"]):
            continue
        if key in names:
            raise InputError(f"both {names[key]} and {name} could be {key}; keep one")
        names[key] = name
    return names


def _is_empty(value: Any) -> bool:
    """MATLAB's [] and JSON's null both mean that a matrix is not given."""
    return (
        value is None or (isinstance(value, list) and not value) or 0 in getattr(value, "shape", ())
    )


def _is_state_count(value: Any, A: Any) -> bool:
    entries, states = real_entries("n", value), real_entries("A", A).shape[:1] or (1,)
    return bool(entries.size == 1 and entries.sum() == states[0])


def _refuse_other_systems(found: dict[str, Any]) -> None:
    for key in _SAMPLE_TIMES:
        if key in found and largest(finite_floats(key, real_entries(key, found[key]))) != 0:
            raise InputError(
                f"{key.capitalize()} is not 0, so the system is discrete-time; singlq handles "
                "continuous time only. If it is continuous, remove that variable"
            )
    if "E" in found:
        E = finite_floats("E", real_entries("E", found["E"]))
        E = sparse.csr_array(E if sparse.issparse(E) else np.atleast_2d(E))
        if E.shape[0] != E.shape[1] or largest(E - sparse.eye_array(E.shape[0])) != 0:
            raise InputError(
                "E makes this a descriptor system, E ẋ = Ax + Bu, which singlq does not handle. "
                "If E is invertible, save E⁻¹A and E⁻¹B without it"
            )


def _cost_names(found: dict[str, Any], cost: Cost | None) -> str:
    if cost is None:
        if "C" in found and (weights := _usable_weights(found)):
            raise InputError(
                f"it has both C and {', '.join(weights)}, so the cost is ambiguous. Choose "
                "--cost weights for Q, N, R or --cost output for ½‖Cx + Du‖² (the key or argument "
                "'cost' in a study or in Python)"
            )
        if "C" not in found and "Q" not in found:
            raise InputError("the cost is missing: give Q (with N and R) or C (with D)")
        if "C" not in found and "D" in found:
            raise InputError("it has D but no C; add C, or choose --cost weights to ignore D")
        cost = "output" if "C" in found else "weights"
    return "CD" if cost == "output" else "QNR"


def _usable_weights(found: dict[str, Any]) -> list[str]:
    """Model-reduction benchmarks keep an n × n Gramian factor named R, which is no weight."""
    weights = [key for key in "QNR" if key in found]
    if weights == ["R"]:
        A, B, R = (real_entries(key, found[key]).shape for key in "ABR")
        if R == A and B[1:] * 2 != R and R not in ((), (1, 1)):
            return []
    return weights
