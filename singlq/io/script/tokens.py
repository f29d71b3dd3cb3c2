"""MATLAB text as statements of tokens.

What a space or a quote means depends on the bracket that it stands in, so that is settled here:
in [1 -2] the space becomes a comma, and the grammar never sees a space.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from singlq.errors import InputError
from singlq.io.limits import MAX_NESTING
from singlq.io.text import narrow

MAX_TOKENS = 200_000
OPENERS = {"(": ")", "[": "]", "{": "}"}
_BRACKETS = {*OPENERS, *OPENERS.values()}
KEYWORDS_BEFORE_A_STATEMENT = ("else", "otherwise", "try", "do", "unwind_protect")

_PATTERNS = {
    "SPACE": r"[^\S\n]+",
    "CONTINUATION": r"\.\.\.[^\n]*\n?",
    "COMMENT": r"[%#][^\n]*",
    "NEWLINE": r"\n",
    # The point of 1.*x belongs to the operator. Letters after the digits, as in 2i, stay with them.
    "NUMBER": r"(?:[0-9]+(?:\.(?![*/\\^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?\w*",
    "NAME": r"[^\W\d]\w*(?:\.[^\W\d]\w*)*",
    "COMPARISON": r"[=~!<>]=",
    "UPDATE": r"(?:\.?[*/\\^]|[-+|&])=",
    "INCREMENT": r"\+\+|--",
    "EQUALS": r"=",
    "SIGN": r"[-+]",
    "TIMES": r"\.?[*/\\]",
    "POWER": r"\.?\^",
    "TRANSPOSE": r"\.?'",
    "_COLON": r":",
    "_COMMA": r",",
    "_SEMICOLON": r";",
    "_OPEN": r"\(",
    "_CLOSE": r"\)",
    "_LEFT": r"\[",
    "_RIGHT": r"\]",
    "OTHER": r".",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()))
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\\\n]|""|\\.)*+\"""")
_MATLAB_STRING = re.compile(r'"(?:[^"\n]|"")*+"')  # "C:\", where Octave sees an escape
# What follows the first word of `hold on` or `load -ascii x`, but not of `x = 1` or `x - 1`.
_COMMAND_WORDS = re.compile(
    rf"""[^\S\n]+(?=[\w'"*]|-+[^\W\d]|\.+/)(?!(?:\*|\./)[=\s])(?:{_STRING.pattern}|[^,;%#\n])*+"""
)
_TAKE_AN_EXPRESSION = ("if", "elseif", "while", "until", "for", "parfor", "switch", "case")
_NOT_COMMANDS = (*_TAKE_AN_EXPRESSION, *KEYWORDS_BEFORE_A_STATEMENT, "function", "catch")


class Token(str):
    """What lark's parser needs of a token. lark's own are slow to make and to compare."""

    __slots__ = ("line", "type")
    type: str
    line: int

    def __new__(cls, type: str, text: str, line: int = 0) -> Token:
        token = super().__new__(cls, text)
        token.type, token.line = type, line
        return token


def ends_a_value(token: Token) -> bool:
    if token.type == "NAME":
        return token not in _NOT_COMMANDS
    return token.type in ("NUMBER", "STRING", "TRANSPOSE") or token in OPENERS.values()


def statements(text: str, line: int = 1) -> Iterator[list[Token]]:
    """Each statement's tokens. The words of a command such as `hold on` are one token, WORDS.

    A statement with a slip in its quotes or brackets ends with a FAULT, whose text says which.
    """
    text = _without_block_comments(narrow(text).replace("−", "-"))
    tokens: list[Token] = []
    brackets: list[Token] = []
    position, count, spaced, continued, fault = 0, 0, False, False, ""
    while match := _TOKEN.match(text, position):
        kind, word = str(match.lastgroup), match[0]
        in_row = bool(brackets) and brackets[-1] != "("
        after_value = (in_row or word == "'") and bool(tokens) and ends_a_value(tokens[-1])
        if word == '"' or (word == "'" and (not after_value or (spaced and in_row))):
            if string := _STRING.match(text, position) or _MATLAB_STRING.match(text, position):
                kind, word = "STRING", string[0]
            else:
                fault = fault or f"line {line}: a quote is not closed"
        position += len(word)
        # MATLAB and Octave differ on whether such a comment ends the row.
        if kind == "COMMENT" and continued and tokens and tokens[-1].type != "_SEMICOLON":
            fault = fault or f"line {line}: a comment stands between ... and the rest of its line"
        if kind == "NEWLINE" and fault.endswith("quote is not closed"):
            brackets.clear()
        if kind in ("SPACE", "CONTINUATION", "COMMENT") or (
            kind == "NEWLINE" and brackets and not in_row
        ):
            spaced, continued = True, kind == "CONTINUATION" or (continued and kind == "SPACE")
            line += word.count("\n")
            continue
        count += 1
        _check_limits(count, word if kind == "NAME" else "", line)
        if not brackets and kind in ("NEWLINE", "_COMMA", "_SEMICOLON"):
            if tokens:
                yield _with_fault(tokens, fault)
            tokens, fault = [], ""
        else:
            if in_row and spaced and after_value and _starts_a_value(kind, word, text, position):
                tokens.append(Token("_COMMA", ",", line=line))
            tokens.append(Token("_SEMICOLON" if kind == "NEWLINE" else kind, word, line=line))
            if word in _BRACKETS:
                fault = _match_brackets(tokens[-1], brackets, fault)
            if len(tokens) == 1 and word in KEYWORDS_BEFORE_A_STATEMENT:
                yield tokens
                tokens = []
            may_be_a_command = len(tokens) == 1 and kind == "NAME" and word not in _NOT_COMMANDS
            if may_be_a_command and (words := _COMMAND_WORDS.match(text, position)):
                tokens.append(Token("WORDS", words[0].strip(), line=line))
                position = words.end()
        spaced = continued = False
        line += kind == "NEWLINE"
    if brackets:
        fault = fault or f"line {brackets[-1].line}: {brackets[-1]} is not closed"
    if tokens:
        yield _with_fault(tokens, fault)


def arguments_at(tokens: list[Token], start: int) -> tuple[list[list[Token]], int]:
    """The arguments in the bracket that opens at `start`, and the place where it closes."""
    arguments: list[list[Token]] = [[]]
    depth = 0
    for place in range(start + 1, len(tokens)):
        token = tokens[place]
        depth += (token in OPENERS) - (token in OPENERS.values())
        if depth < 0:
            return arguments if arguments != [[]] else [], place
        if token == "," and not depth:
            arguments.append([])
        else:
            arguments[-1].append(token)
    return [], len(tokens)


def whole_call(tokens: list[Token]) -> tuple[str, list[list[Token]]]:
    """The name and arguments of an expression that is f(…) and no more; else an empty name."""
    if tokens[1:2] == ["("] and tokens[0].type == "NAME":
        arguments, end = arguments_at(tokens, 1)
        if end == len(tokens) - 1:
            return str(tokens[0]), arguments
    return "", []


def command_words(tokens: list[Token]) -> list[str] | None:
    """The words after `clear` in `clear a b` or `clear('a', 'b')`; None if any is computed."""
    if all(token.type == "WORDS" for token in tokens[1:]):
        return "".join(tokens[1:]).split()
    words = [token for token in tokens[2:-1] if token != ","]
    if whole_call(tokens)[0] and all(word.type == "STRING" for word in words):
        return [word[1:-1] for word in words]
    return None


def source_of(tokens: list[Token]) -> str:
    """An expression as a message shows it."""
    text = "".join(";" if token == "\n" else token for token in tokens[:41])
    return text if len(text) <= 40 else f"{text[:39]}…"


def _with_fault(tokens: list[Token], fault: str) -> list[Token]:
    return [*tokens, Token("FAULT", fault, line=tokens[-1].line)] if fault else tokens


def _check_limits(count: int, name: str, line: int) -> None:
    if count > MAX_TOKENS:
        raise InputError(
            f"line {line}: the text is past the limit of {MAX_TOKENS:,} numbers, names and signs. "
            "Save matrices of this size as a .mat file"
        )
    if name.count(".") > MAX_NESTING:
        raise InputError(f"line {line}: structs nest past the limit of {MAX_NESTING}")


def _starts_a_value(kind: str, word: str, text: str, after: int) -> bool:
    if kind == "SIGN":
        return not text[after : after + 1].isspace()
    return kind in ("NUMBER", "NAME", "STRING") or word in OPENERS


def _match_brackets(token: Token, brackets: list[Token], fault: str) -> str:
    """Open or close a bracket, and return the statement's first fault."""
    if token in OPENERS:
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise InputError(f"line {token.line}: brackets nest past the limit of {MAX_NESTING}")
    elif not brackets or OPENERS[brackets.pop()] != token:
        return fault or f"line {token.line}: {token} closes no bracket"
    return fault


def _without_block_comments(text: str) -> str:
    """Make each line from %{ to %} a plain comment, which keeps the numbers of the lines."""
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[index] = "%"
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)
