"""What `ros2 topic echo` prints, as a table whose columns are named after the message's fields."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
from collections.abc import Iterator
from typing import TextIO

from ruamel.yaml import YAMLError

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables.text import Line, Text
from fpf_attitude.settings.ros_yaml import compose

_HEADER = re.compile(r"^\W? *header: *\n +(seq|stamp):|header: \{stamp:", re.MULTILINE)
_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"\\]|\\.)*\""""
_FLOW_TOKEN = re.compile(rf"(\w+): |([{{}}\[\]])|({_QUOTED}|[^,{{}}\[\]\s][^,{{}}\[\]]*)")
_MOST_FIELDS = 10_000


def is_echoed_yaml(head: str) -> bool:
    return bool(_HEADER.search(head))


class EchoedYaml(Text):
    """One line for each message. A YAML library would take many times as long as all the rest of a replay."""

    delimiter = "\t"

    def lines(self, file: TextIO) -> Iterator[Line]:
        messages = self._messages(file)
        first = list(itertools.islice(messages, 5))
        if not first:
            raise InputError(f"{self.path}: holds no whole message; echo the topic for longer")
        keys = max((fields.keys() for _, fields, _ in first), key=len)
        yield 0, "\t".join(keys) + "\n"
        for number, fields, is_closed in itertools.chain(first, messages):
            if is_closed and fields.keys() >= keys:
                yield number, "\t".join([fields[key] for key in keys]) + "\n"
            else:
                self.note(f"messages of {self.path.name} that are incomplete are left out")

    def _messages(self, file: TextIO) -> Iterator[tuple[int, dict[str, str], bool]]:
        """Each message's first line, its values by their dotted names, and whether its end is there."""
        fields: dict[str, str] = {}
        parents: list[tuple[int, str]] = []  # the indent of each open key, and its dotted name
        start, item, line = 0, 0, ""
        for number, line in super().lines(file):
            text = line.strip() if "'" in line or '"' in line else line.partition(" #")[0].strip()
            key, colon, value = text.partition(":")
            if len(fields) + len(parents) > _MOST_FIELDS:
                raise self.error_at(
                    start, f"begins a message of over {_MOST_FIELDS:,} values; echo the IMU alone"
                )
            if text.endswith("---") and not key.isidentifier():  # also the end of a notice of lost messages
                if _is_stamped(fields):
                    yield start, fields, True
                fields, parents = {}, []
            elif text.startswith("- ") and parents:
                fields[f"{parents[-1][1]}[{item}]"] = _scalar(text[2:])
                item += 1
            elif text.startswith("{"):
                start = number
                fields |= _flow_fields(text, "")
            elif colon and key.isidentifier() and not key.isupper():  # but not WARNING: ...
                indent = len(line) - len(line.lstrip())
                while parents and parents[-1][0] >= indent:
                    parents.pop()
                name, value = _dotted(parents[-1][1] if parents else "", key), value.strip()
                start = start if fields else number
                if not value:
                    parents.append((indent, name))
                    item = 0
                elif value[0] in "[{":
                    fields |= _flow_fields(value, name)
                else:
                    fields[name] = _scalar(value)
        if _is_stamped(fields):
            yield start, fields, line.endswith("\n")


def _dotted(parent: str, key: str) -> str:
    """Cut to a length that no real field has, or deep nesting would fill the memory."""
    return f"{parent}.{key}".lstrip(".")[-200:]


def _is_stamped(fields: dict[str, str]) -> bool:
    return any(name.endswith("header.frame_id") for name in fields)


def _flow_fields(text: str, name: str) -> dict[str, str]:
    """The values of `{a: {x: 1}, b: [2, 3]}`, as `--flow-style` and ROS 1 print them."""
    parents: list[str] = []
    fields, item = {}, None
    for key, bracket, value in _FLOW_TOKEN.findall(text):
        if key:
            name = _dotted(parents[-1] if parents else "", key)
        elif bracket == "{":
            parents.append(name)
        elif bracket == "}":
            del parents[-1:]
        elif bracket:
            item = 0 if bracket == "[" else None
        elif item is None:
            fields[name] = _scalar(value)
        else:
            fields[f"{name}[{item}]"] = _scalar(value)
            item += 1
    return fields


def _scalar(text: str) -> str:
    """As a cell."""
    if text in (".nan", ".inf", "-.inf"):
        return text.replace(".", "")
    if text.startswith(("'", '"')):
        return '"' + _unquoted(text).replace('"', '""') + '"'
    return text.strip()


@functools.lru_cache(maxsize=64)
def _unquoted(text: str) -> str:
    with contextlib.suppress(YAMLError, ValueError):
        text = "".join(root.value for root in compose(text)[0] if isinstance(root.value, str))
    return " ".join(text.splitlines())
