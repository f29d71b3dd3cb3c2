"""The expressions that make a model or a struct: ss, dss, tf and struct."""

from __future__ import annotations

import re

from singlq.core.linalg.matrices import Array
from singlq.errors import InputError
from singlq.io.script.expressions import Evaluator
from singlq.io.script.tokens import Token, whole_call
from singlq.io.script.workspace import MODEL_FIELDS, Model, Workspace

DISCRETE_MODEL = "c2d makes a discrete-time model"

_ARGUMENTS = {
    "ss": ("A", "B", "C", "D"),
    "dss": ("A", "B", "C", "D", "E"),
    "tf": ("num", "den"),
}
# The properties that only label a model, as in ss(A, B, C, D, 'StateName', names).
_LABEL = re.compile(r"""['"]((state|input|output)(name|unit)s?|(st|in|out)?name|notes)['"]""", re.I)
_FIELD_NAME = re.compile(r"""['"](\w+)['"]""")


def model_of(tokens: list[Token], workspace: Workspace, evaluator: Evaluator) -> Model | None:
    """The model that an expression gives, or None if it is no model."""
    if len(tokens) == 1 and workspace.is_model(name := str(tokens[0])):
        keys = [key for key in MODEL_FIELDS if workspace.field(name, key)]
        return Model({key: evaluator.variable([f"{name}.{key}"]) for key in keys})
    name, arguments = whole_call(tokens)
    if name not in (*_ARGUMENTS, "c2d") or not workspace.is_builtin(name):
        return None
    if name == "c2d":
        raise InputError(DISCRETE_MODEL)
    while len(arguments) > 2 and _LABEL.fullmatch("".join(arguments[-2])):
        del arguments[-2:]
    if name == "ss" and len(arguments) == 1:
        if (model := model_of(arguments[0], workspace, evaluator)) and "A" in model:
            return model
        raise InputError("singlq cannot tell which states MATLAB chooses in this call of ss")
    if len(arguments) - len(_ARGUMENTS[name]) not in (0, 1):
        raise InputError(f"this call of {name} is not understood")
    return Model(zip((*_ARGUMENTS[name], "Ts"), map(evaluator.evaluate, arguments), strict=False))


def struct_of(
    tokens: list[Token], workspace: Workspace, evaluator: Evaluator
) -> dict[str, Array] | None:
    """The fields of struct('a', 1, 'b', 2), or None for any other expression."""
    name, arguments = ("struct", []) if tokens == ["struct"] else whole_call(tokens)
    if name != "struct" or not workspace.is_builtin(name):
        return None
    keys = [_FIELD_NAME.fullmatch("".join(key)) for key in arguments[::2]]
    if len(arguments) % 2 or not all(keys):
        raise InputError("this call of struct is not understood")
    pairs = zip(keys, arguments[1::2], strict=True)
    return {key[1]: evaluator.evaluate(value) for key, value in pairs if key}
