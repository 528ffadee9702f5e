"""Putting values into the text of a ROS parameter file, and leaving the rest of it as it is."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fpf_attitude.errors import InputError
from fpf_attitude.settings import ros_yaml
from fpf_attitude.settings.node import sort_parameters
from fpf_attitude.settings.parameter_files import open_document, own_sections
from fpf_attitude.settings.ros_yaml import PARAMETERS_KEY, Document, Section

_TITLE = "# Written by fpf-attitude calibrate. format_version: 1\n"
_NOTE = "# Saved by fpf_node: "  # a comment, so that the file's parameters are all settings
_NOTE_LINE = re.compile(rf"(?<![^\r\n])[ \t]*{_NOTE}([^\r\n]*)\r?\n?")
Edit = tuple[int, int, str]  # the text that takes the place of a span


def read_note(path: Path) -> str:
    found = _NOTE_LINE.search(ros_yaml.parse(path.read_bytes(), path).text)
    return found[1] if found else ""


def merge_parameters(content: bytes, values: Mapping[str, Any], path: Path, note: str = "") -> bytes:
    """`content` is the file as it stands, or empty for a new one. `note` replaces any that it has."""
    document = open_document(content if content.strip() else _TITLE.encode(), path)
    texts = {name: _to_yaml(value) for name, value in values.items()}
    sections = _targets(document, path)
    present = [entry for section in sections for entry in section.entries if entry.name in texts]
    # Every mention is replaced, so that none can override the new value.
    edits = [(entry.key.end_mark.index, _end(entry.value), f": {texts[entry.name]}") for entry in present]
    named = {entry.name for entry in present}
    if lines := [f"{name}: {text}" for name, text in texts.items() if name not in named]:
        edits.append(_addition(document, sections, lines))
    text, newline = document.text, "\r\n" if "\r\n" in document.text else "\n"
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new.replace("\n", newline) + text[end:]
    text = _NOTE_LINE.sub("", text)
    if note:
        text += newline * (not text.endswith("\n")) + _NOTE + note + newline
    merged = text.encode(ros_yaml.encoding_of(content))
    _verify(document, merged, texts, path)
    return merged


def _targets(document: Document, path: Path) -> list[Section]:
    """Our sections. Another node's is ours only if it holds nothing but our settings."""
    sections = own_sections(document.sections, path)
    is_guess = sections != own_sections(document.sections, path, guess=False)
    try:
        return [] if is_guess and sort_parameters(_values(sections)).unknown else sections
    except InputError:
        return []


def _values(sections: list[Section]) -> dict[str, Any]:
    return {entry.name: ros_yaml.as_rcl_value(entry.value) for each in sections for entry in each.entries}


def _addition(document: Document, sections: list[Section], lines: list[str]) -> Edit:
    text = document.text
    if sections:  # a section with our own name keeps the values from other nodes
        body = max(reversed(sections), key=lambda section: not section.node.endswith("*")).body
        return _append(text, body, lines)
    root = document.roots[-1] if document.roots else None
    if isinstance(root, yaml.MappingNode) and root.flow_style:
        return _append(text, root, [f'"/**": {{{PARAMETERS_KEY}: {{{", ".join(lines)}}}}}'])
    lines = ["/**:", f"  {PARAMETERS_KEY}:", *(f"    {line}" for line in lines)]
    if root:
        return _append(text, root, lines)
    return len(text), len(text), "\n" * (not text.endswith("\n")) + "".join(f"{line}\n" for line in lines)


def _append(text: str, mapping: yaml.Node, lines: list[str]) -> Edit:
    if isinstance(mapping, yaml.MappingNode) and mapping.flow_style:
        start = text.index("{", mapping.start_mark.index) + 1
        return start, start, ", ".join(lines) + ", " * bool(mapping.value)
    # An empty section has no key to line up with, and its mark is at the end of its heading.
    end = _end(mapping)
    heading = text[text.rfind("\n", 0, end) + 1 :]
    indent = (
        mapping.value[0][0].start_mark.column if mapping.value else len(heading) - len(heading.lstrip()) + 2
    )
    end = len(text[:end].rstrip())
    while end < len(text) and text[end] not in "\r\n":  # past any comment on that line
        end += 1
    return end, end, "".join(f"\n{' ' * indent}{line}" for line in lines)


def _end(node: yaml.Node) -> int:
    """Where its own text ends. The mark of a block runs on, over comments, to the next key."""
    if isinstance(node, yaml.ScalarNode) or getattr(node, "flow_style", False):
        return node.end_mark.index
    last = node.value[-1]
    return _end(last[1] if isinstance(last, tuple) else last)


def _verify(before: Document, merged: bytes, texts: Mapping[str, str], path: Path) -> None:
    """YAML has more forms than the edits know, so the result is read back."""

    def others(document: Document) -> list[tuple[str, str, Any]]:
        entries = ((section, entry) for section in document.sections for entry in section.entries)
        return [
            (each.heading, e.name, ros_yaml.as_text(e.value)) for each, e in entries if e.name not in texts
        ]

    try:
        after = ros_yaml.parse(merged, path)
        found = _values(own_sections(after.sections, path))
        wanted = {name: json.loads(text) for name, text in texts.items()}
        if others(after) == others(before) and all(found.get(name) == wanted[name] for name in texts):
            return
    except InputError:
        pass
    raise InputError(f"{path}: cannot be added to without harm to what it holds; name another file")


def _to_yaml(value: Any) -> str:
    if isinstance(value, str | bool | int):
        return json.dumps(value)
    if np.ndim(value):
        return "[" + ", ".join(_to_yaml(float(item)) for item in np.ravel(value)) + "]"
    if not np.isfinite(value):
        raise InputError(f"{value} cannot be saved as a parameter")
    # ROS types a value by its look, and YAML 1.1 wants both a point and a signed exponent.
    return f"{value:.6e}"
