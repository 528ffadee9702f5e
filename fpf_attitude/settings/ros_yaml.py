"""The YAML of ROS parameter files as rcl takes it: in order, with repeated keys, and with its own types."""

from __future__ import annotations

import codecs
import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from fpf_attitude.errors import InputError

PARAMETERS_KEY = "ros__parameters"
_TRUE, _FALSE = ("y", "yes", "true", "on"), ("n", "no", "false", "off")
BOOLEANS = {
    spelling: word in _TRUE for word in _TRUE + _FALSE for spelling in (word, word.capitalize(), word.upper())
}
_INTEGERS = {16: r"[+-]?0[xX][0-9a-fA-F]+", 8: r"[+-]?0[0-7]*", 10: r"[+-]?[1-9][0-9]{0,17}"}


@dataclasses.dataclass(frozen=True)
class Entry:
    name: str  # with dots where it is nested
    key: yaml.Node
    value: yaml.Node

    @property
    def line(self) -> int:
        return self.key.start_mark.line + 1


@dataclasses.dataclass(frozen=True)
class Section:
    heading: str  # as it is written, which is how rcl tells sections apart
    body: yaml.Node
    entries: list[Entry]

    @property
    def node(self) -> str:
        return "/" + "/".join(filter(None, self.heading.split("/")))


@dataclasses.dataclass(frozen=True)
class Document:
    text: str
    roots: list[yaml.Node]
    sections: list[Section]
    refusals: list[str]  # what has a plain meaning, but stops a node from starting


def encoding_of(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"


def parse(content: bytes, path: Path) -> Document:
    try:
        text = content.decode(encoding_of(content))
        roots = [root for root in yaml.compose_all(text, yaml.BaseLoader) if root.value != ""]
        aliases = [event for event in yaml.parse(text) if isinstance(event, yaml.AliasEvent)]
        sections = [section for root in roots for section in _sections(root, [], path)]
    except (yaml.YAMLError, RecursionError, UnicodeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", "unreadable text")
        raise InputError(f"{place}: not valid YAML ({problem}); correct it, and save it as UTF-8") from None
    refusals = [f"line {event.start_mark.line + 1}: it takes no YAML aliases" for event in aliases]  # type: ignore[union-attr]
    return Document(text, roots, sections, [*refusals, *_refusals(sections)])


def as_text(value: yaml.Node) -> Any:
    return [as_text(item) for item in value.value] if isinstance(value, yaml.SequenceNode) else value.value


def as_rcl_value(value: yaml.Node) -> Any:
    """Typed by its look: 1e-3 is a number, 010 is eight, and `on` is true."""
    if isinstance(value, yaml.SequenceNode):
        return [as_rcl_value(item) for item in value.value]
    text = value.value
    if not isinstance(value, yaml.ScalarNode) or value.style in ("'", '"'):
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


def _sections(tree: yaml.Node, names: list[str], path: Path) -> Iterator[Section]:
    if not isinstance(tree, yaml.MappingNode):
        raise InputError(
            f"{path}: no parameters; put them under 'fpf_attitude:' and then '{PARAMETERS_KEY}:'"
        )
    for key, branch in tree.value:
        name, place = str(key.value), f"{path}, line {key.start_mark.line + 1}"
        is_mapping = isinstance(branch, yaml.MappingNode)
        if name.startswith(PARAMETERS_KEY) and (is_mapping or branch.value == ""):
            if not names:
                raise InputError(f"{place}: '{name}' needs a node above it; indent it under 'fpf_attitude:'")
            yield Section("/".join(names), branch, list(_entries(branch, "")) if is_mapping else [])
        elif is_mapping:
            yield from _sections(branch, [*names, name], path)
        else:
            raise InputError(
                f"{place}: '{name[:60]}' is not inside a node's '{PARAMETERS_KEY}:', so ROS refuses the "
                "file; indent it under that"
            )


def _entries(mapping: yaml.Node, prefix: str) -> Iterator[Entry]:
    for key, value in mapping.value:
        if isinstance(value, yaml.MappingNode):
            yield from _entries(value, f"{prefix}{key.value}.")
        else:
            yield Entry(f"{prefix}{key.value}", key, value)


def _refusals(sections: list[Section]) -> Iterator[str]:
    for section in sections:
        if isinstance(section.body, yaml.ScalarNode):
            yield f"line {section.body.start_mark.line + 1}: the section is empty; remove it"
        for entry in section.entries:
            value = entry.value
            if isinstance(value, yaml.ScalarNode) and not value.value and not value.style:
                yield f'line {entry.line}: {entry.name} has no value; write "" for empty text'
            elif (
                isinstance(value, yaml.SequenceNode) and len({type(as_rcl_value(x)) for x in value.value}) > 1
            ):
                yield f"line {entry.line}: the items of {entry.name} differ in type; write 0.0 for 0"
