"""A MATLAB script: the variables that it would leave, without running it.

A statement that is not understood makes the variables that it assigns unreadable, which is an
error only if the problem needs one. One that could assign anything is refused at once.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lark import Token

from singlq.errors import InputError
from singlq.io.limits import MAX_NESTING
from singlq.io.script.arithmetic import FUNCTIONS, Arithmetic
from singlq.io.script.expressions import Evaluator
from singlq.io.script.tokens import OPENERS, ends_a_value, statements
from singlq.io.text import read_text
from singlq.io.variables import Variable, unreadable

MAX_SCRIPT_BYTES = 4 * 2**20

_OPENS_BLOCK = re.compile(r"if|for|parfor|while|switch|try|do|unwind_protect|function")
_CLOSES_BLOCK = re.compile(
    r"until|end(if|for|parfor|while|switch|function|_try_catch|_unwind_protect)?"
)
_WITHIN_BLOCK = re.compile(r"else(if)?|case|otherwise|catch|break|continue|unwind_protect_cleanup")
_SETS_ANYTHING = re.compile(r"eval(c|in)?|assignin|run|source|load|uiopen|keyboard|clear(vars)?")
# Any other word on its own may be the name of another script.
_SETS_NOTHING = re.compile(
    r"addpath|axis|beep|box|cd|cla|clc|clf|close|colorbar|diary|disp|display|drawnow|echo|figure"
    r"|format|grid|help|hold|legend|more|pause|pkg|print|rng|save|sgrid|shg|tic|title|toc|warning"
    r"|subplot|whos?|[xyz]label|zoom"
)
_MODELS = {
    "ss": ("A", "B", "C", "D"),
    "dss": ("A", "B", "C", "D", "E"),
    "tf": ("num", "den"),
}


def read_variables(path: Path) -> list[Variable]:
    script = _Script()
    parsed = list(statements(read_text(path, MAX_SCRIPT_BYTES)))
    if parsed and (first := parsed[0][0]) == "function":
        raise InputError(
            f"line {first.line}: this is a function. Give a script, or call it and save the "
            "matrices with save('plant.mat', 'A', 'B', 'Q')"
        )
    for tokens in parsed:
        if tokens[0] in ("return", "quit", "exit") and not script.blocks:
            break
        script.follow(tokens)
    if unclosed := [block for block in script.blocks if block != "function"]:
        raise InputError(f"line {unclosed[-1].line}: this {unclosed[-1]} has no end")
    return [variable for fields in script.variables.values() for variable in fields.values()]


class _Script:
    def __init__(self) -> None:
        self.variables: dict[str, dict[str, Variable]] = {}  # by first name, then by full name
        self.blocks: list[Token] = []
        self._arithmetic = Arithmetic()
        self._may_have_returned = ""

    def follow(self, tokens: list[Token]) -> None:
        first = tokens[0]
        if _OPENS_BLOCK.fullmatch(first):
            self.blocks.append(first)
            if len(self.blocks) > MAX_NESTING:
                raise InputError(f"line {first.line}: blocks nest past the limit of {MAX_NESTING}")
        if first == "function":
            if own := [name for name in tokens if name in (*FUNCTIONS, *_MODELS)]:
                raise InputError(f"line {first.line}: the script defines its own {own[0]}")
        elif "function" not in self.blocks:
            self._follow_outside_functions(tokens)
        if _CLOSES_BLOCK.fullmatch(first):
            if not self.blocks:
                raise InputError(f"line {first.line}: {first} closes nothing")
            self.blocks.pop()

    def _follow_outside_functions(self, tokens: list[Token]) -> None:
        first = tokens[0]
        words = tokens[1].split() if tokens[-1].type == "WORDS" else []
        reason = self._may_have_returned
        if self.blocks:
            reason = f"singlq does not follow the {self.blocks[0]} of line {self.blocks[0].line}"
        if first in ("return", "quit", "exit"):
            self._may_have_returned = f"the script may have ended at line {first.line}"
        elif first in ("global", "persistent", "syms"):
            for name in re.findall(r"[^\W\d]\w*", " ".join(tokens[1:])):
                self._lose(name, f"line {first.line}: {first} gives {name} no value that is known")
            if len(tokens) > 2:
                raise InputError(f"line {first.line}: this {first} is not understood")
        elif first in ("clear", "clearvars") and not reason and (words or len(tokens) == 1):
            self._clear(first, words)
        else:
            self._check_reach(tokens)
            try:
                if reason:
                    raise InputError(reason)
                self._assign(tokens)
            except InputError as error:
                for name in _targets(tokens):
                    self._lose(name, f"line {first.line}: {error}")

    def _clear(self, command: Token, names: list[str]) -> None:
        if not names or names[0] in ("all", "-all", "variables", "-variables"):
            self.variables.clear()
        elif self.variables and not all(name.isidentifier() for name in names):
            raise InputError(f"line {command.line}: this {command} is not understood")
        for name in names:
            self.variables.pop(name, None)

    def _check_reach(self, tokens: list[Token]) -> None:
        """Refuse a statement that could set variables which it does not name."""
        assigned = tokens[1:2] == ["="]
        for token, following in zip(tokens, [*tokens[1:], None], strict=True):
            is_call = token.type == "NAME" and following != "=" and token not in self.variables
            # data = load(…) sets only data.
            if is_call and _SETS_ANYTHING.fullmatch(token) and not (token == "load" and assigned):
                raise _could_set_anything(token)
        call = tokens[:-2] if tokens[-2:] == ["(", ")"] else tokens
        call = call[:-1] if call[-1:] and call[-1].type == "WORDS" else call
        # It stands alone, or after the condition of a block.
        if call and call[-1].type == "NAME" and (len(call) == 1 or ends_a_value(call[-2])):
            known = _SETS_NOTHING, _OPENS_BLOCK, _CLOSES_BLOCK, _WITHIN_BLOCK
            name = call[-1].partition(".")[0]
            is_variable = name in self.variables and tokens[-1].type != "WORDS"
            if not is_variable and not any(words.fullmatch(name) for words in known):
                raise _could_set_anything(call[-1])
        if _CLOSES_BLOCK.fullmatch(tokens[0]) and tokens[0] != "until" and tokens[1:]:
            raise InputError(f"line {tokens[0].line}: nothing may follow {tokens[0]}")

    def _assign(self, tokens: list[Token]) -> None:
        name = tokens[0]
        if name.type != "NAME" or "=" not in tokens:
            raise InputError("only an assignment to one variable is understood")
        equals = [token.type for token in tokens].index("EQUALS")
        index, expression = tokens[1:equals], tokens[equals + 1 :]
        evaluator = Evaluator(self._find, self._arithmetic)
        values: dict[str, Any]
        if index:
            if index[0] != "(" or index[-1] != ")":
                raise InputError("only an assignment to one variable is understood")
            indices = evaluator.evaluate(index[1:-1], "arguments")
            values = {name: evaluator.assign(name, indices, evaluator.evaluate(expression))}
        elif self._is_model(expression):
            parts, fields = (
                evaluator.evaluate(expression[2:-1], "arguments"),
                _MODELS[expression[0]],
            )
            if len(parts) - len(fields) not in (0, 1) or any(part is None for part in parts):
                raise InputError(f"this call of {expression[0]} is not understood")
            values = {f"{name}.{key}": x for key, x in zip((*fields, "Ts"), parts, strict=False)}
        else:
            values = {name: evaluator.evaluate(expression)}
        if self._unknown_struct_round(name) is None:
            self._remove(name)
            for key, value in values.items():
                self._set(key, value, tuple(evaluator.used))

    def _is_model(self, tokens: list[Token]) -> bool:
        is_call = len(tokens) > 2 and (tokens[1], tokens[-1]) == ("(", ")")
        return is_call and tokens[0] in _MODELS and tokens[0] not in self.variables

    def _unknown_struct_round(self, name: str) -> Variable | None:
        """A value that `name` is a field of, as `data` is after data = load(…)."""
        fields = self.variables.get(name.partition(".")[0], {})
        outer = (name[:end] for end, letter in enumerate(name) if letter == ".")
        return next((fields[key] for key in outer if key in fields), None)

    def _find(self, name: str) -> Variable | None:
        fields = self.variables.get(name.partition(".")[0])
        if fields is None or name in fields:
            return fields[name] if fields else None
        outer = self._unknown_struct_round(name)
        if outer is not None and outer.shape is None:
            return outer
        raise InputError(f"{name} is not a matrix")

    def _remove(self, name: str) -> None:
        fields = self.variables.get(name.partition(".")[0], {})
        self._arithmetic.spend(10, len(fields))
        for key in [key for key in fields if key == name or key.startswith(f"{name}.")]:
            del fields[key]

    def _set(self, name: str, value: Any, used: tuple[Variable, ...] = ()) -> None:
        path = tuple(name.split("."))
        self.variables.setdefault(path[0], {})[str(name)] = Variable(path, value, used)

    def _lose(self, name: str, reason: str) -> None:
        if self._unknown_struct_round(name) is None:
            # The fields stay as names, so that a matrix among them is refused, not missed.
            fields = self.variables.get(name.partition(".")[0], {})
            self._arithmetic.spend(10, len(fields))
            for key in [key for key in fields if key.startswith(f"{name}.")] or [name]:
                self._set(key, unreadable(reason))


def _could_set_anything(name: Token) -> InputError:
    return InputError(
        f"line {name.line}: {name:.40} could set any matrix, and singlq does not run scripts. "
        "Remove the line, or run the script and save its matrices with save('plant.mat')"
    )


def _targets(tokens: list[Token]) -> Iterator[str]:
    """The names that a statement assigns to, anywhere in it."""
    opened: list[int] = []
    start = list(range(len(tokens)))  # where the name or [list] starts that each token ends
    for place, token in enumerate(tokens):
        follows = place > 0 and (ends_a_value(tokens[place - 1]) or tokens[place - 1] == ".")
        if token == "." or (token.type == "NAME" and place and tokens[place - 1] == "."):
            start[place] = start[place - 1]
        elif token in OPENERS:
            opened.append(start[place - 1] if follows and token != "[" else place)
        elif token in OPENERS.values():
            start[place] = opened.pop()
        elif token.type == "INCREMENT":
            before = [tokens[start[place - 1]]] if follows else []
            yield from (x for x in before + tokens[place + 1 : place + 2] if x.type == "NAME")
        elif token.type in ("EQUALS", "UPDATE"):
            target = tokens[start[place - 1] : place] if place else []
            if not target or (target[0] != "[" and target[0].type != "NAME"):
                raise InputError(f"line {token.line}: this assignment is not understood")
            yield from _listed(target) if target[0] == "[" else target[:1]


def _listed(target: list[Token]) -> Iterator[str]:
    """The outputs of [a, b(i)] = …, without their indices."""
    depth = 0
    for token in target:
        depth += (token in OPENERS) - (token in OPENERS.values())
        if depth == 1 and token.type == "NAME":
            yield token
