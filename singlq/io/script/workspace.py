"""The variables of a script at one of its lines, each with its value or why that is unknown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.errors import InputError
from singlq.io.script.arithmetic import Arithmetic
from singlq.io.script.functions import FUNCTIONS
from singlq.io.variables import Variable, unreadable

Fields = dict[str, Variable]  # a variable, or all the fields of a struct, by their full names

MODEL_FIELDS = ("A", "B", "C", "D", "E", "Ts")


class Model(dict[str, Array]):
    """The fields of an ss, dss or tf object."""


class Workspace:
    """`own` gives the line of each function that the file defines."""

    def __init__(self, arithmetic: Arithmetic, own: Mapping[str, int]):
        self._arithmetic, self._own = arithmetic, own
        self._roots: dict[str, Fields] = {}  # by the name before the first point
        self._in_models: set[Variable] = set()
        self._forgotten: set[str] = set()
        self._obstacle = ""

    def variables(self) -> list[Variable]:
        return [variable for fields in self._roots.values() for variable in fields.values()]

    def names(self) -> set[str]:
        return set(self._roots)

    def has(self, name: str) -> bool:
        return bool(self._fields(name))

    def is_builtin(self, name: str) -> bool:
        """Whether the name means MATLAB's own function."""
        return not (self.has(name) or name in self._forgotten or name in self._own)

    def is_model(self, name: str) -> bool:
        """Whether it was made by ss or dss."""
        fields = self._fields(name)
        return any(fields.get(f"{name}.{key}") in self._in_models for key in MODEL_FIELDS)

    def find(self, name: str) -> Variable | None:
        """The variable of this name, or None if there is surely none."""
        name, fields = self._spelt(name), self._fields(name)
        if name in fields:
            return self._with_full_d(fields[name])
        outer = self._unknown_struct_round(name)
        if outer is not None and outer.shape is None:
            return outer
        if fields:
            raise InputError(f"{name} is not a matrix")
        if name in self._own:
            raise InputError(f"line {self._own[name]}: the script defines its own {name}")
        if name in self._forgotten or (self._obstacle and name not in FUNCTIONS):
            raise InputError(f"{name} is not known: {self._obstacle}")
        return None

    def field(self, model: str, key: str) -> Variable | None:
        variable = self._fields(model).get(f"{model}.{key}")
        return variable and self._with_full_d(variable)

    def assign(self, name: str, value: Any, used: tuple[Variable, ...]) -> None:
        """`value` is a matrix, or a dictionary with the fields of a struct or a `Model`."""
        name = self._spelt(name)
        if self._unknown_struct_round(name) is not None:
            return
        in_model = self.is_model(name.rpartition(".")[0])
        fields = self._fields(name)
        self._arithmetic.spend(10, len(fields))
        for key in [key for key in fields if key == name or key.startswith(f"{name}.")]:
            del fields[key]
        if isinstance(value, dict):
            made = [self._set(f"{name}.{key}", part, used) for key, part in value.items()]
            self._in_models.update(made if isinstance(value, Model) and "A" in value else ())
        elif (variable := self._set(name, value, used)) and in_model:
            self._in_models.add(variable)

    def lose(self, name: str, reason: str) -> None:
        """Make one variable unknown."""
        name = self._spelt(name)
        if self._unknown_struct_round(name) is None:
            # The fields stay as names, so that a matrix among them is refused, not missed.
            fields = self._fields(name)
            self._arithmetic.spend(10, len(fields))
            for key in [key for key in fields if key.startswith(f"{name}.")] or [name]:
                self._set(key, unreadable(reason))

    def forget(self, obstacle: str) -> None:
        """Make every variable unknown, even those that have not been named."""
        self._forgotten.update(self._roots)
        self._roots.clear()
        self._obstacle = obstacle

    def clear(self, names: Iterable[str] | None = None) -> None:
        if names is None:
            self._roots, self._forgotten, self._obstacle = {}, set(), ""
        for name in names or ():
            self._roots.pop(name, None)

    def copy_of(self, names: Iterable[str]) -> dict[str, Fields]:
        roots = {name.partition(".")[0] for name in names}
        self._arithmetic.spend(10, sum(len(self._fields(root)) for root in roots))
        return {root: dict(self._fields(root)) for root in sorted(roots)}

    def restore(self, copy: dict[str, Fields]) -> None:
        for root, fields in copy.items():
            if fields:
                self._roots[root] = fields
            else:
                self._roots.pop(root, None)

    def _fields(self, name: str) -> Fields:
        return self._roots.get(name.partition(".")[0], {})

    def _set(self, name: str, value: Any, used: tuple[Variable, ...] = ()) -> Variable:
        variable = Variable(tuple(name.split(".")), value, used)
        self._roots.setdefault(variable.path[0], {})[str(name)] = variable
        return variable

    def _spelt(self, name: str) -> str:
        """A model's fields have any letter case: sys.a is sys.A."""
        outer, _, key = name.rpartition(".")
        if outer and key.capitalize() in MODEL_FIELDS and self.is_model(outer):
            return f"{outer}.{key.capitalize()}"
        return name

    def _with_full_d(self, variable: Variable) -> Variable:
        """In ss(A, B, C, 0), the 0 stands for a matrix of zeros."""
        is_d = variable.leaf == "D" and variable in self._in_models
        if not is_d or not (variable.is_empty or variable.number == 0):
            return variable
        B, C = (self.field(".".join(variable.section), key) for key in "BC")
        if not (B and B.shape and C and C.shape):
            raise InputError(f"the size of {variable.name} is not known")
        self._arithmetic.spend(C.shape[0], B.shape[1])
        return Variable(variable.path, np.zeros((C.shape[0], B.shape[1])), (variable,))

    def _unknown_struct_round(self, name: str) -> Variable | None:
        """A value that `name` is a field of, as `data` is after data = load(…)."""
        fields = self._fields(name)
        outer = (name[:end] for end, letter in enumerate(name) if letter == ".")
        return next((fields[key] for key in outer if key in fields), None)
