"""Matrices in MATLAB's syntax inside another format, such as A: [0 1; -k/m -c/m] in YAML."""

from __future__ import annotations

import re
from typing import Any

from singlq.errors import InputError
from singlq.io.script.arithmetic import Arithmetic
from singlq.io.script.expressions import Evaluator
from singlq.io.script.tokens import MAX_TOKENS, statements
from singlq.io.text import parse_number
from singlq.io.variables import Variable, unreadable


class TypedValues:
    """The variables of a document, in its order. Text is arithmetic on the earlier ones."""

    def __init__(self, document: dict[str, Any]):
        self.variables: list[Variable] = []
        self._by_name: dict[str, Variable] = {}
        self._by_leaf: dict[str, list[Variable]] = {}
        self._arithmetic = Arithmetic()
        self._tokens = 0
        self._add(document, ())

    def _add(self, values: dict[str, Any], section: tuple[str, ...]) -> None:
        evaluator = Evaluator(lambda name: self._find(name, section), self._arithmetic)
        for name, value in values.items():
            if isinstance(value, dict):
                self._add(value, (*section, name))
                continue
            evaluator.used.clear()
            try:
                value = self._numbers(value, evaluator)
            except InputError as error:
                value = unreadable(str(error))
            variable = Variable((*section, name), value, tuple(evaluator.used))
            self.variables.append(variable)
            self._by_name[variable.name] = variable
            self._by_leaf.setdefault(variable.leaf, []).append(variable)

    def _find(self, name: str, section: tuple[str, ...]) -> Variable | None:
        """The nearest variable of this name, or else the only one in any other section."""
        for depth in range(len(section), -1, -1):
            if found := self._by_name.get(".".join([*section[:depth], name])):
                return found
        elsewhere = self._by_leaf.get(name, [])
        if len(elsewhere) > 1:
            raise InputError(f"{name} could be {elsewhere[0].name} or {elsewhere[1].name}")
        return elsewhere[0] if elsewhere else None

    def _numbers(self, value: Any, evaluator: Evaluator, in_list: bool = False) -> Any:
        if isinstance(value, list):
            return [self._numbers(inner, evaluator, in_list=True) for inner in value]
        if not isinstance(value, str):
            return value
        if (number := parse_number(value)) is not None:
            return number
        if re.fullmatch(r"\s*[-+−]?[\d.]+(,\d+)+(\.\d*)?([eE][-+]?\d+)?\s*", value):
            raise InputError(
                f"{value!r:.40} could be one number or several. For one, write it with a decimal "
                "point and no thousands marks; for several, put them in brackets"
            )
        if self._tokens > MAX_TOKENS:
            raise InputError(
                f"the text is past the limit of {MAX_TOKENS:,} numbers, names and signs"
            )
        self._tokens += len(value) // 2 + 10  # at a guess, since the text may not parse
        # In brackets, 1 -2 is two entries, as in a table; and lines are rows.
        tokens, *more = statements(f"[{value}\n]", getattr(value, "line", 1))
        if faults := [x[-1] for x in (tokens, *more) if x[-1].type == "FAULT"]:
            raise InputError(faults[0])
        try:
            if more:
                raise InputError("the brackets do not match")
            matrix = evaluator.evaluate(tokens)
        except InputError as error:
            place = f"line {value.line}" if hasattr(value, "line") else f"{value!r:.40}"
            raise InputError(f"{place}: {error}") from None
        if not matrix.size:
            raise InputError("there are no numbers in it")
        # As in YAML's own syntax, one row is a flat vector, which takes the shape that fits.
        if matrix.size == 1 and not (in_list and value.startswith("[")):
            return matrix.item()
        return matrix[0] if len(matrix) == 1 else matrix
