"""The grammar of a MATLAB expression, and its value."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from lark import Lark, Transformer, UnexpectedToken
from lark.exceptions import VisitError

from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries
from singlq.errors import InputError
from singlq.io.script.arithmetic import Arithmetic, scalar, whole_number, whole_numbers
from singlq.io.script.functions import call_function
from singlq.io.script.tokens import OPENERS, Token, arguments_at
from singlq.io.text import parse_number
from singlq.io.variables import Variable

_GRAMMAR = """
indexed: NAME _OPEN arguments _CLOSE
arguments: (argument (_COMMA argument)*)?
?argument: range | _COLON -> everything
?range: sum (_COLON sum (_COLON sum)?)?
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: SIGN* postfix
?postfix: atom (TRANSPOSE | POWER SIGN* atom)*
?atom: NUMBER -> number
     | NAME -> variable
     | NAME _OPEN arguments _CLOSE -> call
     | _OPEN range _CLOSE
     | _LEFT row (_SEMICOLON row)* _RIGHT -> matrix
row: (range (_COMMA range)* _COMMA?)?

%declare NUMBER NAME SIGN TIMES POWER TRANSPOSE _COLON _COMMA _SEMICOLON _OPEN _CLOSE _LEFT _RIGHT
"""

Index = Array | None  # None is the colon of A(:, 1)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", start=["range", "indexed"])


class Evaluator(Transformer[Token, Any]):
    """Works out expressions. `find` gives the variable of a name, and `used` collects those."""

    def __init__(self, find: Callable[[str], Variable | None], arithmetic: Arithmetic):
        super().__init__(visit_tokens=False)
        self._find, self._arithmetic = find, arithmetic
        self.used: list[Variable] = []

    def evaluate(self, tokens: list[Token], start: str = "range") -> Any:
        if len(tokens) == 1 and tokens[0].type in ("NUMBER", "NAME"):  # these need no parser
            return self.number(tokens) if tokens[0].type == "NUMBER" else self.variable(tokens)
        parser = _parser().parse_interactive(start=start)
        try:
            for token in self._without_ends(tokens) if "end" in tokens else tokens:
                parser.feed_token(token)  # type: ignore[arg-type]
            with np.errstate(all="raise", under="ignore"):
                return self.transform(parser.feed_eof())
        except UnexpectedToken as error:
            found = f"{str(error.token)!r:.40}" if error.token else "the end of the expression"
            raise InputError(f"{found} is not understood here") from None
        except VisitError as error:
            if isinstance(error.orig_exc, InputError):
                raise error.orig_exc from None
            if isinstance(error.orig_exc, FloatingPointError):
                raise InputError("the result is not a finite real number") from None
            if isinstance(error.orig_exc, ValueError | IndexError | OverflowError):
                raise InputError("the sizes do not fit together") from None
            raise

    def _without_ends(self, tokens: list[Token]) -> list[Token]:
        """The tokens with a number in the place of each `end` of an index."""
        result = []
        last: list[list[int]] = [[]]  # for each open bracket, `end` in this and later arguments
        is_index = [False]
        for place, token in enumerate(tokens):
            if token in OPENERS:
                name = tokens[place - 1]
                is_index.append(token == "(" and name.type == "NAME" and bool(self._find(name)))
                if is_index[-1]:
                    shape = self.variable([name]).shape
                    is_linear = len(arguments_at(tokens, place)[0]) == 1
                    last.append([math.prod(shape)] if is_linear else list(shape))
            elif token in OPENERS.values() and is_index.pop():
                last.pop()
            elif token == "," and is_index[-1]:
                del last[-1][:1]
            result.append(
                Token("NUMBER", str(last[-1][0])) if token == "end" and last[-1] else token
            )
        return result

    def assign(self, target: list[Token], part: Array) -> Array:
        """The variable after name(indices) = part. It grows to hold the indices."""
        name, indices = self.evaluate(target, "indexed")
        whole = self.variable([name]) if self._find(name) else np.empty((0, 0))
        size = list(whole.shape)
        if len(indices) == 2:
            axes = [0, 1]
        elif len(indices) == 1 and min(size) <= 1:
            axes = [0 if size[1] == 1 and size[0] > 1 else 1]
            size[1 - axes[0]] = 1
        else:
            axes = []
        for axis, index in zip(axes, indices, strict=False):
            if index is not None:
                self._arithmetic.spend(10 * index.size)
                size[axis] = max([size[axis], *whole_numbers(index)])
        self._arithmetic.spend(*size)
        old, whole = whole, np.zeros(size)
        if old.size:
            whole[: len(old), : old.shape[1]] = old
        where = self._positions(whole, indices)
        shape = np.broadcast_shapes(*(axis.shape for axis in where))
        if part.size != 1 and part.squeeze().shape != tuple(size for size in shape if size != 1):
            raise InputError("the sizes do not fit together")
        whole[where] = part.item() if part.size == 1 else part.reshape(shape)
        return whole

    def _positions(self, matrix: Array, indices: list[Index]) -> tuple[Array, ...]:
        if len(indices) == 1 and (only := indices[0]) is not None:
            if 1 in matrix.shape and 1 in only.shape and matrix.size > 1:
                indices = [only, None] if matrix.shape[1] == 1 else [None, only]
            elif 1 <= (place := whole_number(only)) <= matrix.size:
                column, row = divmod(place - 1, len(matrix))
                indices = [scalar(row + 1), scalar(column + 1)]
        if len(indices) != 2:
            raise InputError("this index is not understood")
        axes = []
        for index, size in zip(indices, matrix.shape, strict=True):
            self._arithmetic.spend(10 * (size if index is None else index.size))
            places = range(1, size + 1) if index is None else whole_numbers(index)
            if not places or min(places) < 1 or max(places) > size:
                raise InputError("an index is outside the matrix")
            axes.append(np.array(places) - 1)
        self._arithmetic.spend(*map(len, axes))
        return tuple(np.ix_(*axes))

    def number(self, children: list[Token]) -> Array:
        text = children[0]
        if parse_number(text) is None or math.isinf(value := float(text.lower().replace("d", "e"))):
            raise InputError(f"{text:.40} is not a finite real number")
        return scalar(value)

    def variable(self, children: Sequence[str]) -> Array:
        name = str(children[0])
        if (variable := self._find(name)) is None:
            return call_function(name, [], self._arithmetic)
        self.used.append(variable)
        try:
            value = variable.value
        except InputError as error:
            cause = str(error).rpartition("is not known: ")[2]
            raise InputError(f"{name} is not known: {cause}") from None
        if isinstance(value, np.ndarray) and value.ndim == 2:
            return value
        self._arithmetic.spend(10, *variable.shape or ())
        return np.atleast_2d(dense(finite_floats(name, real_entries(name, value))))

    def call(self, children: list[Any]) -> Array:
        name, arguments = children
        if self._find(name) is not None:
            matrix = self.variable([name])
            return np.asarray(matrix[self._positions(matrix, arguments)])
        if any(argument is None for argument in arguments):
            raise InputError(f"{name} is not an earlier variable")
        return call_function(str(name), arguments, self._arithmetic)

    def arguments(self, children: list[Index]) -> list[Index]:
        return children

    indexed = arguments

    def everything(self, _: list[Any]) -> None:
        return None

    def range(self, children: list[Array]) -> Array:
        first, *step, last = map(whole_number, children)
        return self._arithmetic.range(first, step[0] if step else 1, last)

    def sum(self, children: list[Any]) -> Array:
        result: Array = children[0]
        for operator, operand in zip(children[1::2], children[2::2], strict=True):
            result = self._arithmetic.apply(result, str(operator), operand)
        return result

    product = sum

    def signed(self, children: list[Any]) -> Array:
        *signs, value = children
        self._arithmetic.spend(*value.shape)
        return np.asarray(-value if signs.count("-") % 2 else value)

    def postfix(self, children: list[Any]) -> Array:
        result: Array = children[0]
        pending: list[Token] = []
        for count, child in enumerate(children[1:], start=2):
            if not isinstance(child, Token):
                operator, *signs = pending
                if signs and count < len(children):  # MATLAB and Octave group 2^-1^2 differently
                    raise InputError("put brackets round a power that has a signed exponent")
                result = self._arithmetic.apply(result, str(operator), self.signed([*signs, child]))
                pending = []
            elif child.type == "TRANSPOSE":
                result = result.T
            else:
                pending.append(child)
        return result

    def row(self, children: list[Array]) -> Array:
        return self._arithmetic.join(children, 1)

    def matrix(self, children: list[Array]) -> Array:
        return self._arithmetic.join(children, 0)
