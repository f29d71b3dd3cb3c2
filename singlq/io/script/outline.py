"""A script as statements and blocks, each with the variables that it could change."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from singlq.errors import InputError
from singlq.io.limits import MAX_NESTING
from singlq.io.script.tokens import (
    OPENERS,
    Token,
    arguments_at,
    command_words,
    ends_a_value,
    statements,
)

_OPENS_BLOCK = re.compile(r"if|for|parfor|while|switch|try|do|unwind_protect|function")
_CLOSES_BLOCK = re.compile(
    r"until|end(if|for|parfor|while|switch|function|_try_catch|_unwind_protect)?"
)
_STARTS_BRANCH = re.compile(r"else(if)?|case|otherwise|catch|unwind_protect_cleanup")
_SETS_ANYTHING = re.compile(r"eval(c|in)?|assignin|run|source|load|uiopen|keyboard|clear(vars)?")
# Any other word on its own may be the name of another script.
_SETS_NOTHING = re.compile(
    r"axes|axis|beep|box|break|cd|cla|clc|clf|close|colorbar|commandwindow|continue|datetime|diary"
    r"|disp|display|drawnow|echo|exit|figure|format|gca|gcf|grid|help|hold|home|legend|more"
    r"|nexttile|pause|print|pwd|quit|return|rng|rotate3d|save|[sz]grid|shg|snapnow|subplot|tic"
    r"|title|toc|warning|whos?|[xyz]label|zoom"
)
_MOST_SHARED = 100  # names that are listed for each call of a function; with more, any may change
_MODEL_PROPERTY = re.compile(r"""['"]([a-e]|ts)['"]""", re.I)


@dataclass
class Statement:
    tokens: list[Token]
    assigns: list[str] = field(default_factory=list)
    obstacle: str = ""  # why it could set any variable, if it could
    branches: list[list[Statement]] = field(default_factory=list)  # of the block that it opens

    @property
    def word(self) -> str:
        return str(self.tokens[0])

    @property
    def line(self) -> int:
        return self.tokens[0].line

    def walk(self) -> Iterator[Statement]:
        """This statement, and all within its block."""
        waiting = [self]
        while waiting:
            yield (statement := waiting.pop())
            waiting += reversed([inner for branch in statement.branches for inner in branch])


@dataclass
class Outline:
    script: list[Statement]
    functions: list[Statement]  # each has its body as its one branch

    def functions_called_once(self) -> set[str]:
        tops = self.script + self.functions
        counts = Counter(str(token) for top in tops for x in top.walk() for token in x.tokens)
        return {name for name in map(function_name, self.functions) if counts[name] == 2}


def outline_of(text: str) -> Outline:
    outline = Outline([], [])
    blocks: list[Statement] = []
    parents: list[tuple[Statement, Statement]] = []  # a function, and the one round it
    for statement in (Statement(tokens) for tokens in statements(text)):
        word, line = statement.word, statement.line
        if blocks and _STARTS_BRANCH.fullmatch(word):
            blocks[-1].branches.append([])
        if word == "function":
            parents += [(statement, outer) for outer in blocks[-1:] if outer.word == "function"]
            outline.functions.append(statement)
        else:
            (blocks[-1].branches[-1] if blocks else outline.script).append(statement)
        if _OPENS_BLOCK.fullmatch(word) or (blocks and statement.tokens == ["arguments"]):
            statement.branches.append([])
            blocks.append(statement)
            if sum(block.word != "function" for block in blocks[-MAX_NESTING - 1 :]) > MAX_NESTING:
                raise InputError(f"line {line}: blocks nest past the limit of {MAX_NESTING}")
        elif _CLOSES_BLOCK.fullmatch(word):
            if not blocks:
                statement.obstacle = f"line {line}: {word} closes nothing"
            elif word != "until" and statement.tokens[1:]:
                statement.obstacle = f"line {line}: nothing may follow {word}"
            del blocks[-1:]
    # Functions that have no end follow each other, and share no variables.
    unclosed = {id(block) for block in blocks}
    _mark_changes(outline, {id(inner) for inner, outer in parents if id(outer) not in unclosed})
    for block in blocks:
        if block.word != "function":
            block.obstacle = f"line {block.line}: this {block.word} has no end"
    return outline


def function_name(function: Statement) -> str:
    """f of `function [y, z] = f(x)`."""
    words = [*map(str, function.tokens), ""]
    return words[words.index("=") + 1 if "=" in words else 1]


def function_inputs(function: Statement) -> list[str]:
    """x of `function [y, z] = f(x)`."""
    tokens = function.tokens
    inputs = arguments_at(tokens, list(map(str, tokens)).index("("))[0] if "(" in tokens else []
    return ["".join(name) for name in inputs]


def could_set_anything(name: Token) -> str:
    return f"line {name.line}: {name:.40} could set any matrix, and singlq does not run scripts"


def _mark_changes(outline: Outline, nested: set[int]) -> None:
    """Fill in `assigns` and `obstacle`. `nested` has the ids of the functions within others."""
    own = {function_name(function) for function in outline.functions}
    shared: set[str] = set()  # what a function of the file can change outside itself
    reaches_out = False
    bodies = [[x for top in outline.script for x in top.walk()]]
    bodies += [list(function.walk()) for function in outline.functions]
    for body in bodies:
        variables: set[str] = set()
        for statement in body:
            _mark(statement, variables, own)
            variables.update(name.partition(".")[0] for name in statement.assigns)
    for function, *body in bodies[1:]:
        assigned = {name for x in body if x.word != "global" for name in x.assigns}
        declared = {name for x in body if x.word == "global" for name in x.assigns}
        shared |= {x for x in assigned if id(function) in nested or x.split(".")[0] in declared}
        reaches_out |= any(token in ("assignin", "evalin") for x in body for token in x.tokens)
    for statement in (x for body in bodies for x in body if x.word != "function"):
        if called := next((token for token in statement.tokens if token in own), None):
            if reaches_out or len(shared) > _MOST_SHARED:
                statement.obstacle = statement.obstacle or could_set_anything(called)
            else:
                statement.assigns += sorted(shared)


def _mark(statement: Statement, variables: set[str], functions: set[str]) -> None:
    tokens, word = statement.tokens, statement.word
    try:
        if tokens[-1].type == "FAULT":
            raise InputError(tokens[-1])
        if word == "function":
            statement.assigns = [x for x in tokens[1:] if x.type == "NAME" and x not in functions]
        elif word in ("global", "persistent", "syms"):
            statement.assigns = re.findall(r"[^\W\d]\w*", " ".join(tokens[1:]))
            if len(tokens) > 2:
                raise InputError(f"line {statement.line}: this {word} is not understood")
        elif word == "set" and _sets_a_matrix(tokens, variables):
            statement.assigns = [tokens[2]]  # set(sys, 'a', X) changes sys
        elif word == "load" and (names := _loaded(tokens)):
            statement.assigns = names
        else:
            statement.assigns = list(_targets(tokens))
            if name := _sets_anything(tokens, variables, functions):
                raise InputError(could_set_anything(name))
    except InputError as error:
        statement.obstacle = statement.obstacle or str(error)


def _loaded(tokens: list[Token]) -> list[str]:
    """The x and y of `load file x y`, which sets no others."""
    file, *names = command_words(tokens) or [""]
    return names if not file.startswith("-") and all(map(str.isidentifier, names)) else []


def _sets_a_matrix(tokens: list[Token], variables: set[str]) -> bool:
    is_of_a_variable = bool(tokens[2:]) and tokens[2].partition(".")[0] in variables
    return is_of_a_variable and any(map(_MODEL_PROPERTY.fullmatch, tokens))


def _sets_anything(tokens: list[Token], variables: set[str], functions: set[str]) -> Token | None:
    """The word by which a statement could set variables that it does not name."""
    assigned = tokens[1:2] == ["="]
    for token, following in zip(tokens, [*tokens[1:], None], strict=True):
        is_call = token.type == "NAME" and following != "=" and token not in variables
        # data = load(…) sets only data.
        if is_call and _SETS_ANYTHING.fullmatch(token) and not (token == "load" and assigned):
            return token
    # A script takes no arguments. It stands alone, or after the condition of a block.
    call = tokens[:-2] if tokens[-2:] == ["(", ")"] else tokens
    if call and call[-1].type == "NAME" and (len(call) == 1 or ends_a_value(call[-2])):
        known = _SETS_NOTHING, _OPENS_BLOCK, _CLOSES_BLOCK, _STARTS_BRANCH
        name = call[-1].partition(".")[0]
        is_own = name in variables or name in functions or name == "arguments"
        if not is_own and not any(words.fullmatch(name) for words in known):
            return call[-1]
    return None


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
