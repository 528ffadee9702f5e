"""The YAML of ROS parameter files as rcl takes it: in order, with repeated keys, and with its own types."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.composer import Composer
from ruamel.yaml.events import AliasEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from fpf_attitude.errors import InputError

PARAMETERS_KEY = "ros__parameters"
LARGEST_FILE = 1_000_000  # bytes; Nav2's parameters take 15,000
MOST_VALUES = 20_000
_DEEPEST = 30
_LONGEST_NAME = 500  # of nested keys together, which aliases could make of any depth
_TRUE, _FALSE = ("y", "yes", "true", "on"), ("n", "no", "false", "off")
BOOLEANS = {
    spelling: word in _TRUE for word in _TRUE + _FALSE for spelling in (word, word.capitalize(), word.upper())
}
_INTEGERS = {16: r"[+-]?0[xX][0-9a-fA-F]+", 8: r"[+-]?0[0-7]*", 10: r"[+-]?[1-9][0-9]{0,17}"}


@dataclasses.dataclass(frozen=True)
class Entry:
    name: str  # with dots where it is nested
    key: Node
    value: Node

    @property
    def line(self) -> int:
        return self.key.start_mark.line + 1


@dataclasses.dataclass(frozen=True, eq=False)
class Section:
    heading: str  # as it is written, which is how rcl tells sections apart
    parent: Node  # the mapping that holds `body`
    body: Node
    entries: list[Entry]

    @property
    def node(self) -> str:
        return "/" + "/".join(filter(None, self.heading.split("/")))


@dataclasses.dataclass(frozen=True)
class Document:
    text: str
    roots: list[Node]
    sections: list[Section]
    refusals: list[str]  # what has a plain meaning, but stops a node from starting


class _BoundedComposer(Composer):
    """Counts an alias as all that it stands for, as a few nested ones can stand for billions of values."""

    def __init__(self, loader: Any = None) -> None:
        super().__init__(loader)
        self.warn_double_anchors = False
        self.alias_lines: list[int] = []
        self._count, self._depth = 0.0, 0
        self._sizes: dict[int, float] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, before = self.parser.peek_event(), self._count
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError(f"is nested over {_DEEPEST} levels deep")
        node = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, AliasEvent):
            self.alias_lines.append(event.start_mark.line + 1)
            self._count += self._sizes.get(id(node), math.inf)  # it has no size yet if it holds itself
        else:
            self._count += 1 + (len(node.value) // 100 if isinstance(node, ScalarNode) else 0)
            self._sizes[id(node)] = self._count - before
        if self._count > MOST_VALUES:
            raise InputError(f"holds over {MOST_VALUES:,} values, counting all that its aliases stand for")
        return node


def compose(text: str) -> tuple[list[Node], list[int]]:
    """Its documents with their comments, and the lines of any aliases. Raises YAMLError or InputError."""
    reader = YAML(pure=True)
    reader.Composer = _BoundedComposer
    composer = reader.composer
    return [root for root in reader.compose_all(text) if root.value != ""], composer.alias_lines


def read_text(path: Path) -> tuple[str, str]:
    """The file's text and its encoding."""
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path}: is over {LARGEST_FILE // 10**6} MB, which no parameter file is")
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding), encoding
    except UnicodeError as error:
        raise InputError(f"{path}: is not UTF-8 text ({error}); save it as that") from None


def parse(text: str, path: Path) -> Document:
    text = re.sub(r"\r\n?", "\n", text)
    if text.count("\n") > MOST_VALUES:
        raise InputError(f"{path}: has over {MOST_VALUES:,} lines, which no parameter file has")
    try:
        roots, alias_lines = compose(text)
    except InputError as error:
        raise InputError(f"{path}: {error}; name a plain parameter file") from None
    except (YAMLError, ValueError, AssertionError) as error:  # the last two for a bad escape or %YAML line
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", "unreadable text")
        raise InputError(f"{place}: not valid YAML ({problem}); correct it") from None
    sections = [section for root in roots for section in _sections(root, [], path)]
    refusals = [f"line {line}: it takes no YAML aliases" for line in alias_lines]
    return Document(text, roots, sections, [*refusals, *_refusals(sections)])


def as_text(value: Node) -> Any:
    """A text or a list of texts. No parameter is nested further."""
    if isinstance(value, SequenceNode):
        return [item.value if isinstance(item, ScalarNode) else "[...]" for item in value.value]
    return value.value if isinstance(value, ScalarNode) else "{...}"


def as_rcl_value(value: Node) -> Any:
    """Typed by its look: 1e-3 is a number, 010 is eight, and `on` is true."""
    if isinstance(value, SequenceNode):
        return [as_rcl_value(item) if isinstance(item, ScalarNode) else "[...]" for item in value.value]
    text = as_text(value)
    if not isinstance(value, ScalarNode) or value.style in ("'", '"'):
        return text
    if text in BOOLEANS:
        return BOOLEANS[text]
    for base, pattern in _INTEGERS.items():
        if re.fullmatch(pattern, text):
            return int(text, base)
    with contextlib.suppress(ValueError):
        if text.isascii() and "_" not in text:
            return float(re.sub(r"\.(?=inf|nan)", "", text.lower()))
    return text


def _sections(tree: Node, names: list[str], path: Path) -> Iterator[Section]:
    if not isinstance(tree, MappingNode):
        raise InputError(
            f"{path}: no parameters; put them under 'fpf_attitude:' and then '{PARAMETERS_KEY}:'"
        )
    for key, branch in tree.value:
        name, place = str(as_text(key)), f"{path}, line {key.start_mark.line + 1}"
        is_mapping = isinstance(branch, MappingNode)
        if name.startswith(PARAMETERS_KEY) and (is_mapping or branch.value == ""):
            if not names:
                raise InputError(f"{place}: '{name}' needs a node above it; indent it under 'fpf_attitude:'")
            yield Section("/".join(names), tree, branch, list(_entries(branch, "")) if is_mapping else [])
        elif is_mapping and len("/".join([*names, name])) < _LONGEST_NAME:
            yield from _sections(branch, [*names, name], path)
        else:
            raise InputError(
                f"{place}: '{name[:60]}' is not inside a node's '{PARAMETERS_KEY}:', so ROS refuses the "
                "file; indent it under that"
            )


def _entries(mapping: Node, prefix: str) -> Iterator[Entry]:
    for key, value in mapping.value:
        name = f"{prefix}{as_text(key)}"
        if isinstance(value, MappingNode) and len(name) < _LONGEST_NAME:
            yield from _entries(value, f"{name}.")
        else:
            yield Entry(name, key, value)


def _refusals(sections: list[Section]) -> Iterator[str]:
    for section in sections:
        if isinstance(section.body, ScalarNode):
            yield f"line {section.parent.start_mark.line + 1}: the section is empty; remove it"
        for entry in section.entries:
            value = entry.value
            if isinstance(value, ScalarNode) and not value.value and not value.style:
                yield f'line {entry.line}: {entry.name} has no value; write "" for empty text'
            elif isinstance(value, SequenceNode) and len(set(map(type, as_rcl_value(value)))) > 1:
                yield f"line {entry.line}: the items of {entry.name} differ in type; write 0.0 for 0"
