"""Follows a MATLAB script without running it, for its calls of lqr and the variables it leaves.

A statement that is not understood makes the variables that it could set unknown, which is an
error only if the problem needs one of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from singlq.errors import InputError
from singlq.io.script.arithmetic import Arithmetic, scalar
from singlq.io.script.calls import Call, calls_in
from singlq.io.script.expressions import Evaluator
from singlq.io.script.models import model_of, struct_of
from singlq.io.script.outline import (
    Statement,
    could_set_anything,
    function_inputs,
    function_name,
    outline_of,
)
from singlq.io.script.tokens import Token, arguments_at, command_words, whole_call
from singlq.io.script.workspace import Workspace
from singlq.io.text import read_text
from singlq.io.variables import Variable

MAX_SCRIPT_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Script:
    calls: list[Call]  # outside its functions, or in the first one if the file is a function
    calls_in_functions: list[Call]
    _variables: list[Variable]
    _refusal: str

    def variables(self) -> list[Variable]:
        """Those that the script leaves at its end."""
        if self._refusal:
            raise InputError(self._refusal)
        return self._variables


def read_script(path: Path) -> Script:
    outline = outline_of(read_text(path, MAX_SCRIPT_BYTES))
    own = {function_name(function): function.line for function in outline.functions}
    arithmetic = Arithmetic()
    passed: dict[str, dict[int, Any]] = {name: {} for name in outline.functions_called_once()}
    script = _Interpreter(arithmetic, own, passed)
    script.run(outline.script)
    calls = [script.calls]
    for function in outline.functions:
        inner = _Interpreter(arithmetic, own, passed)
        for name in function.assigns:
            inner.workspace.lose(name, f"line {function.line}: it is an argument of a function")
        values = passed.pop(function_name(function), {})
        for place, name in enumerate(function_inputs(function)):
            if place in values and name != "varargin":
                inner.workspace.assign(name, values[place], ())
        inner.run(function.branches[0])
        calls.append(inner.calls)
    refusal = script.obstacle
    if refusal.endswith("does not run scripts"):
        refusal += ". Remove the line, or run the script and save its matrices with "
        refusal += "save('plant.mat')"
    first = outline.functions[:1]
    if first and (not outline.script or first[0].line < outline.script[0].line):
        calls = calls if script.calls else calls[1:]
        refusal = (
            f"line {first[0].line}: this is a function. Give a script, or call it and save the "
            "matrices with save('plant.mat', 'A', 'B', 'Q')"
        )
    others = [call for found in calls[1:] for call in found]
    return Script(calls[0], others, script.workspace.variables(), refusal)


class _Interpreter:
    """Follows the script, or the body of one function.

    For each function that the file calls in one place only, `passed` collects the arguments there.
    """

    def __init__(
        self, arithmetic: Arithmetic, own: Mapping[str, int], passed: dict[str, dict[int, Any]]
    ):
        self.workspace = Workspace(arithmetic, own)
        self.calls: list[Call] = []
        self.obstacle = ""  # the message about the first line that could set any variable
        self._arithmetic, self._passed = arithmetic, passed
        self._may_have_ended = 0  # the line of a return within a block

    def run(self, statements: list[Statement]) -> None:
        unsure: dict[str, str] = {}
        for statement in statements:
            if statement.word in ("return", "quit", "exit"):
                break
            if ended := self._may_have_ended:
                reason = f"the script may have ended at line {ended}"
                unsure |= _changes([statement], reason)
            is_clear = statement.word in ("clear", "clearvars")
            if is_clear and (names := command_words(statement.tokens)) is not None:
                self._clear(statement, names)
            else:
                self._follow(statement)
        for name, reason in unsure.items():
            self.workspace.lose(name, reason)

    def _follow(self, statement: Statement) -> None:
        if statement.branches:
            self._follow_block(statement)
            return
        if statement.word in ("return", "quit", "exit"):
            self._may_have_ended = statement.line
        self._meet(statement)
        assigned = {}
        try:
            assigned = self._assign(statement.tokens) if statement.assigns else {}
            reason = "a function of this file may change it"
        except InputError as error:
            reason = str(error)
        for name in statement.assigns:
            if name not in assigned:
                self.workspace.lose(name, f"line {statement.line}: {reason}")

    def _meet(self, statement: Statement) -> None:
        """What a statement does before it assigns: it may set any variable, and make calls."""
        self._forget(statement.obstacle)
        self.calls += calls_in(statement.tokens, self.workspace, self._arithmetic)
        self._pass_arguments(statement.tokens)

    def _pass_arguments(self, tokens: list[Token]) -> None:
        hidden: set[str] = set()  # the t and x of @(t, x), which are not the workspace's
        for place, name in enumerate(tokens[:-1]):
            if tokens[place + 1] != "(" or not (name == "@" or name in self._passed):
                continue
            arguments = arguments_at(tokens, place + 1)[0]
            if name == "@":
                hidden.update(token for argument in arguments for token in argument)
                continue
            evaluator = Evaluator(self.workspace.find, self._arithmetic)
            for index, argument in enumerate(arguments):
                if "{" in argument:  # c{:} stands for any number of arguments
                    break
                if not any(token.partition(".")[0] in hidden for token in argument):
                    with suppress(InputError):
                        model = model_of(argument, self.workspace, evaluator)
                        self._passed[name][index] = model or evaluator.evaluate(argument)

    def _follow_block(self, block: Statement) -> None:
        """Each branch is followed for its calls. Afterwards, all that they assign is unknown."""
        reason = f"singlq does not follow the {block.word} of line {block.line}"
        changes = _changes([block], reason)
        obstacle = next((x.obstacle for x in block.walk() if x.obstacle), "")
        # A later pass of a loop sees what the loop assigns, and a catch what its try assigned.
        is_choice = block.word in ("if", "switch")
        self._forget("" if is_choice else obstacle)
        for name in block.assigns if is_choice else changes:
            self.workspace.lose(name, changes[name])
        self._meet(block)
        for branch in block.branches:
            before = self.workspace.copy_of(_changes(branch, reason))
            for statement in branch:
                self._follow(statement)
            self.workspace.restore(before)
        self._forget(obstacle)
        for name in changes:
            self.workspace.lose(name, changes[name])

    def _forget(self, obstacle: str) -> None:
        if obstacle:
            self.obstacle = self.obstacle or obstacle
            self.workspace.forget(obstacle)

    def _clear(self, command: Statement, names: list[str]) -> None:
        if self._may_have_ended:
            self.obstacle = self.obstacle or could_set_anything(command.tokens[0])
        if not names or names[0] in ("all", "-all", "classes", "variables", "-variables"):
            self.workspace.clear()
        elif names[0] == "-except" and all(name.isidentifier() for name in names[1:]):
            self.workspace.clear(self.workspace.names() - set(names))
        elif all(name.isidentifier() for name in names):
            self.workspace.clear(names)
        elif self.workspace.names():
            self._forget(f"line {command.line}: this {command.word} is not understood")

    def _assign(self, tokens: list[Token]) -> dict[str, Any]:
        if tokens[0] in ("global", "persistent", "syms", "load"):
            raise InputError(f"{tokens[0]} gives it no value that is known")
        if "=" not in tokens:
            raise InputError("this assignment is not understood")
        equals = [token.type for token in tokens].index("EQUALS")
        (name, *index), expression = tokens[:equals], tokens[equals + 1 :]
        evaluator = Evaluator(self.workspace.find, self._arithmetic)
        values: dict[str, Any]
        if name == "[":
            values = self._several(index[:-1], expression, evaluator)
        elif name.type != "NAME" or (index and not whole_call(tokens[:equals])[0]):
            raise InputError("this assignment is not understood")
        elif index:
            values = {name: evaluator.assign(tokens[:equals], evaluator.evaluate(expression))}
        elif (fields := struct_of(expression, self.workspace, evaluator)) is not None:
            values = {name: fields}
        else:
            model = model_of(expression, self.workspace, evaluator)
            values = {name: model or evaluator.evaluate(expression)}
        for key, value in values.items():
            self.workspace.assign(key, value, tuple(evaluator.used))
        return values

    def _several(
        self, outputs: list[Token], expression: list[Token], evaluator: Evaluator
    ) -> dict[str, Any]:
        """The values of [n, m] = size(B) and of [A, B, C, D] = ssdata(sys)."""
        names = [token for token in outputs if token != ","]
        model_of(expression, self.workspace, evaluator)  # raises if it is a call of c2d
        function, arguments = whole_call(expression)
        values = []
        if len(arguments) == 1 and self.workspace.is_builtin(function):
            if function == "size" and len(names) == 2:
                values = [scalar(size) for size in evaluator.evaluate(arguments[0]).shape]
            elif function == "ssdata":
                model = model_of(arguments[0], self.workspace, evaluator)
                if model is None:
                    evaluator.evaluate(arguments[0])  # raises why it is not known
                elif "A" in model and "E" not in model:
                    values = [*(model[key] for key in "ABCD"), model.get("Ts", scalar(0))]
        if len(values) < len(names) or any(x.type != "NAME" and x != "~" for x in names):
            raise InputError(f"singlq cannot work out the results of {function or 'this'}")
        return {name: value for name, value in zip(names, values, strict=False) if name != "~"}


def _changes(statements: list[Statement], reason: str) -> dict[str, str]:
    """The names that these statements assign, each with `reason` at its line."""
    return {
        name: f"line {inner.line}: {reason}"
        for statement in statements
        for inner in statement.walk()
        for name in inner.assigns
    }
