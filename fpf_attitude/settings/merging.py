"""Putting values into a ROS parameter file, and keeping its other values and its comments.

It edits ruamel.yaml's nodes, and not its dictionaries, as those would drop a key that is repeated.
"""

from __future__ import annotations

import collections
import contextlib
import copy
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from fpf_attitude.errors import InputError
from fpf_attitude.settings import ros_yaml
from fpf_attitude.settings.node import sort_parameters
from fpf_attitude.settings.parameter_files import open_document, own_sections
from fpf_attitude.settings.ros_yaml import PARAMETERS_KEY, Document, Section

_TAG = "tag:yaml.org,2002:"
_TITLE = "# Written by fpf-attitude calibrate. format_version: 1\n"
_NOTE = "# Saved by fpf_node: "  # a comment, so that the file's parameters are all settings
_NOTE_LINE = re.compile(rf"(?<![^\r\n])[ \t]*{_NOTE}([^\r\n]*)\r?\n?")
_PREAMBLE = re.compile(r"([ \t]*(#.*|---[ \t]*(#.*)?|%.*)?(\n|$))*")  # of which ruamel.yaml keeps only part


def read_note(path: Path) -> str:
    found = _NOTE_LINE.search(ros_yaml.read_text(path)[0])
    return found[1] if found else ""


def merge_parameters(path: Path, values: Mapping[str, Any], note: str = "", afresh: bool = False) -> bytes:
    """The file's new content. `note` replaces any that it has."""
    text, encoding = ros_yaml.read_text(path) if path.exists() and not afresh else ("", "utf-8")
    before = open_document(_NOTE_LINE.sub("", text) if text.strip() else _TITLE, path)
    preamble, body = _PREAMBLE.match(before.text)[0], _PREAMBLE.sub("", before.text, 1)  # type: ignore[index]
    document = ros_yaml.parse(body, path)
    _assign(document, values, path)
    merged = "".join(f"{line}\n" for line in preamble.splitlines()) + _serialised(document)
    # ruamel.yaml drops a comment in a few places, such as between a key and its value.
    lost = _comments(before.text) - _comments(merged)
    merged += "".join(f"{comment}\n" for comment in lost.elements())
    _verify(before, merged, values, path)
    if note:
        merged += f"{_NOTE}{note}\n"
    return merged.replace("\n", "\r\n" if "\r\n" in text else "\n").encode(encoding)


def _comments(text: str) -> collections.Counter[str]:
    return collections.Counter(map(str.rstrip, re.findall(r"(?<!\S)#.*", text)))


def _assign(document: Document, values: Mapping[str, Any], path: Path) -> None:
    sections, missing = _targets(document, path), dict(values)
    for section in sections:  # every mention is replaced, so that none can override the new value
        for place, (key, old) in enumerate(section.body.value):
            if (name := str(key.value)) in values:
                section.body.value[place] = key, _in_place_of(old, _node(values[name]))
                missing.pop(name, None)
    if not missing:
        return
    if not sections:
        document.roots[:] = document.roots or [_node({})]
        _append(document.roots[-1], _node({"/**": {PARAMETERS_KEY: missing}}))
        return
    # A section with our own name keeps the values from other nodes.
    section = max(reversed(sections), key=lambda each: not each.node.endswith("*"))
    if isinstance(section.body, MappingNode):
        _append(section.body, _node(missing))
    else:
        new, pairs = _in_place_of(section.body, _node(missing)), section.parent.value
        pairs[:] = [(key, new if body is section.body else body) for key, body in pairs]


def _append(mapping: Node, more: Node) -> None:
    """Ahead of any comment lines after its last value, as those belong to what comes next."""
    last, new = (each.value[-1][1] if each.value else None for each in (mapping, more))
    if isinstance(last, ScalarNode) and last.comment and last.comment[0] and not isinstance(new, MappingNode):
        own, later = last.comment[0], copy.copy(last.comment[0])
        first_line, _, rest = own.value.partition("\n")
        own.value, later.value = f"{first_line}\n", f"\n{rest}"
        more.value[-1][1].comment = [later, None]
    mapping.value += more.value


def _in_place_of(old: Node, new: Node) -> Node:
    """With the old value's comments, and those of its items."""
    if isinstance(old, SequenceNode) and isinstance(new, SequenceNode) and not old.flow_style:
        new.value[: len(old.value)] = map(_in_place_of, old.value, new.value[:])
        new.flow_style = False
    new.comment = old.comment
    return new


def _serialised(document: Document) -> str:
    """ruamel.yaml would put a matrix on one line and drop the comments in it, so lists get stand-ins."""
    verbatim: list[str] = []
    for entry in (entry for section in document.sections for entry in section.entries):
        key, value = entry.key, entry.value
        if isinstance(value, SequenceNode) and value.flow_style:
            if value.start_mark.line > key.end_mark.line:  # what stands between the two is kept with the list
                key.comment, value.comment = None, value.comment and [value.comment[0], None]
            value.value = [ScalarNode(f"{_TAG}str", f"fpf_attitude_list_{len(verbatim)}")]
            verbatim.append(document.text[key.end_mark.index : value.end_mark.index])
    indent = min(map(len, re.findall(r"(?m)^ +(?=[^ #\n])", document.text)), default=2)
    writer, output = YAML(pure=True), io.StringIO()
    writer.width = ros_yaml.LARGEST_FILE
    writer.indent(mapping=indent, sequence=indent + 2, offset=indent)
    writer.serialize_all(document.roots, output)
    return re.sub(r": \[fpf_attitude_list_(\d+)\]", lambda found: verbatim[int(found[1])], output.getvalue())


def _targets(document: Document, path: Path) -> list[Section]:
    """Our sections. Another node's is ours only if it holds nothing but our settings."""
    if sections := own_sections(document.sections, path, guess=False):
        return sections
    with contextlib.suppress(InputError):
        sections = own_sections(document.sections, path)
        return [] if sort_parameters(_values(sections)).unknown else sections
    return []


def _values(sections: list[Section]) -> dict[str, Any]:
    return {entry.name: ros_yaml.as_rcl_value(entry.value) for each in sections for entry in each.entries}


def _verify(before: Document, merged: str, values: Mapping[str, Any], path: Path) -> None:
    """The result is read back, so that a form of YAML that the edit does not suit costs nothing."""

    def others(document: Document) -> list[tuple[str, str, str]]:
        entries = ((section, entry) for section in document.sections for entry in section.entries)
        kept = ((section, entry) for section, entry in entries if entry.name not in values)
        return [(each.heading, entry.name, repr(ros_yaml.as_rcl_value(entry.value))) for each, entry in kept]

    with contextlib.suppress(InputError):
        after = ros_yaml.parse(merged, path)
        found = _values(own_sections(after.sections, path))
        wanted = {name: ros_yaml.as_rcl_value(_node(value)) for name, value in values.items()}
        if others(after) == others(before) and found | wanted == found:
            return
    raise InputError(f"{path}: cannot be added to without harm to what it holds; name another file")


def _node(value: Any) -> Node:
    if isinstance(value, Mapping):
        pairs = [(ScalarNode(f"{_TAG}str", name), _node(each)) for name, each in value.items()]
        return MappingNode(f"{_TAG}map", pairs)
    if isinstance(value, str):  # in quotes, or ROS would type it by its look
        return ScalarNode(f"{_TAG}str", value, style='"')
    if isinstance(value, bool | int):
        return ScalarNode(f"{_TAG}{type(value).__name__}", str(value).lower())
    if np.ndim(value):
        return SequenceNode(f"{_TAG}seq", [_node(float(item)) for item in np.ravel(value)], flow_style=True)
    if not np.isfinite(value):
        raise InputError(f"{value} cannot be saved as a parameter")
    return ScalarNode(f"{_TAG}float", f"{value:.6e}")  # YAML 1.1 wants both a point and a signed exponent
