"""JSON and YAML, for problems and for studies."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from singlq.errors import InputError
from singlq.io.text import parse_number, read_text
from singlq.io.variables import Variable

MAX_YAML_BYTES = 2 * 2**20
MAX_YAML_VALUES = 2_000_000  # with aliases expanded


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None


def read_yaml(path: Path) -> Any:
    return _read_yaml(path, _Loader)


def _read_yaml(path: Path, kind: type[_Loader]) -> Any:
    try:
        loader = kind(read_text(path, MAX_YAML_BYTES))
        root = loader.get_single_node()
        if root is None:
            raise InputError("the file has no content")
        if _expanded_size(root, {}) > MAX_YAML_VALUES:
            raise InputError(f"the aliases expand to more than {MAX_YAML_VALUES:,} values")
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which might hold a credential.
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = " (indent with spaces, not tabs)" if "\\t" in str(error.problem) else ""
        if kind is _ProblemLoader and not hint:
            hint = " (a matrix in MATLAB's syntax may need quotes)"
        raise InputError(f"{line}not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {error}") from None
    except RecursionError:
        raise InputError("the YAML is nested too deeply, or refers to itself") from None


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {key!r} appears twice")
        mapping[key] = value
    return mapping


def _expanded_size(node: yaml.Node, known: dict[int, int]) -> int:
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in known:
        is_mapping = isinstance(node, yaml.MappingNode)
        children = [value for _, value in node.value] if is_mapping else node.value
        known[id(node)] = 1 + sum(_expanded_size(child, known) for child in children)
    return known[id(node)]


class _Loader(yaml.SafeLoader):
    """YAML 1.2's scalars: 1e-6 is a number, 010 is ten, and `no` and `N` are text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key for key, _ in node.value]
        if not all(isinstance(key, yaml.ScalarNode) for key in keys):
            raise InputError(f"line {node.start_mark.line + 1}: a key must be a plain name")
        _without_repeats((key.value, None) for key in keys)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}

    def construct_number(self, node: yaml.Node) -> Any:
        text = re.sub(r"\.(?=inf|nan)", "", str(node.value).lower()).replace("_", "")
        return node.value if (number := parse_number(text)) is None else number


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "float": r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?\.(?i:inf|nan)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
for _tag in "int", "float":
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


class _Text(str):
    line: int


class _ProblemLoader(_Loader):
    """Keeps text as it was typed, since YAML would make [0, "1; 2", 3] of [0, 1; 2, 3]."""

    def __init__(self, source: str):
        super().__init__(source)
        self._source = source

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if isinstance(node, yaml.SequenceNode) and _is_matlab_matrix(node):
            typed = self._source[node.start_mark.index : node.end_mark.index]
            value = typed[typed.index("[") :]  # after any anchor
        else:
            value = super().construct_object(node, deep)
        if type(value) is str:
            value = _Text(value)
            value.line = node.start_mark.line + 1 + (getattr(node, "style", None) in ("|", ">"))
        return value


def _is_matlab_matrix(node: yaml.SequenceNode) -> bool:
    items = node.value
    return (
        bool(node.flow_style)
        and all(isinstance(item, yaml.ScalarNode) and not item.style for item in items)
        and any(item.tag.endswith(":str") and parse_number(item.value) is None for item in items)
    )


def read_variables(path: Path) -> list[Variable]:
    """The variables of a JSON or YAML problem, with numbers written as text made numbers."""
    from singlq.io.script.typed import TypedValues  # a study has no need of the parser

    is_json = path.suffix.lower() == ".json"
    document = read_json(path) if is_json else _read_yaml(path, _ProblemLoader)
    if not isinstance(document, dict):
        raise InputError('expected names with matrices, such as {"A": [[0]], "B": [[1]], "Q": 1}')
    return TypedValues(document).variables
