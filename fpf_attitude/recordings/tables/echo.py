"""What `ros2 topic echo` prints, as a table whose columns are named after the message's fields."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables.cells import is_number
from fpf_attitude.recordings.tables.table import Table

_YAML_HEADER = re.compile(r"^\W?header: *\n +(seq|stamp):|^\W?\{?header: \{stamp:", re.MULTILINE)
_FLOW_TOKEN = re.compile(r"""(\w+): |([{}\[\]])|('[^']*'|"[^"]*"|[^,{}\[\]\s][^,{}\[\]]*)""")
_STAMP = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_MESSAGE_INFO = ["source_timestamp", "received_timestamp", "publication_number", "reception_number"]
# The fields after the header: the letters of a vector, the length of an array, or nothing for a plain value.
_MESSAGES: list[dict[str, str | int]] = [
    {
        **{"orientation": "xyzw", "orientation_covariance": 9},
        **{"angular_velocity": "xyz", "angular_velocity_covariance": 9},
        **{"linear_acceleration": "xyz", "linear_acceleration_covariance": 9},
    },
    {"magnetic_field": "xyz", "magnetic_field_covariance": 9},
    {
        **dict.fromkeys(["status.status", "status.service", "latitude", "longitude", "altitude"], ""),
        **{"position_covariance": 9, "position_covariance_type": ""},
    },
    {
        **{"child_frame_id": "", "pose.pose.position": "xyz", "pose.pose.orientation": "xyzw"},
        **{"pose.covariance": 36, "twist.twist.linear": "xyz", "twist.twist.angular": "xyz"},
        "twist.covariance": 36,
    },
]


def name_echoed_csv(table: Table) -> None:
    """`--csv` prints no header, so a message is known by its width. Other tables stay as they are."""
    if table.has_header or not (block := next(table.blocks(), None)):
        return
    row = next((row for row in block.cells if len(row) >= table.width), [])
    no_arrays = any(cell.startswith("<array") for cell in row)
    for fields, before in itertools.product(_MESSAGES, ([], _MESSAGE_INFO)):
        names = [*before, *_STAMP, *_cell_names(fields, no_arrays)]
        if len(names) == table.width <= len(row):
            seconds, nanoseconds, frame = row[len(before) :][:3]
            if is_number(seconds) and is_number(nanoseconds) and not is_number(frame):
                table.rename(names)


def _cell_names(fields: dict[str, str | int], no_arrays: bool) -> Iterator[str]:
    for name, parts in fields.items():
        if isinstance(parts, int):
            yield from [name] if no_arrays else (f"{name}[{index}]" for index in range(parts))
        else:
            yield from [f"{name}.{axis}" for axis in parts] or [name]


def is_echoed_yaml(path: Path, encoding: str) -> bool:
    with path.open(encoding=encoding, errors="replace") as file:
        return bool(_YAML_HEADER.search(file.read(1 << 14)))


class EchoedYaml(Table):
    """One row for each message. A YAML library would take many times as long as all the rest of a replay."""

    def _read_head(self) -> None:
        with self._open() as file:
            first = [fields for _, fields, _ in itertools.islice(self._messages(file), 5)]
        if not first:
            raise InputError(f"{self.path}: holds no whole message; echo the topic for longer")
        self._keys = max((list(fields) for fields in first), key=len)
        self.width = len(self._keys)
        self.rename(self._keys)

    def _data_rows(self, file: TextIO) -> Iterator[tuple[int, list[str]]]:
        keys = dict.fromkeys(self._keys).keys()
        for number, fields, is_closed in self._messages(file):
            if is_closed and fields.keys() >= keys:
                yield number, [fields[key] for key in keys]
            else:
                self._note(f"messages of {self.path.name} that are incomplete are left out")

    def _messages(self, file: TextIO) -> Iterator[tuple[int, dict[str, str], bool]]:
        """Each message's first line, its values by their dotted names, and whether its end is there."""
        fields: dict[str, str] = {}
        parents: list[tuple[int, str]] = []  # the indent of each open key, and its dotted name
        start, item, line = 0, 0, ""
        for number, line in enumerate(self._lines(file), 1):
            text = line.partition(" #")[0].strip()
            key, colon, value = text.partition(":")
            if text.endswith("---"):  # also the end of a notice of lost messages
                if "header.frame_id" in fields:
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
                name, value = f"{parents[-1][1]}.{key}" if parents else key, value.strip()
                start = number if name == "header" else start
                if not value:
                    parents.append((indent, name))
                    item = 0
                elif value[0] in "[{":
                    fields |= _flow_fields(value, name)
                else:
                    fields[name] = _scalar(value)
        if "header.frame_id" in fields:
            yield start, fields, line.endswith("\n")


def _flow_fields(text: str, name: str) -> dict[str, str]:
    """The values of `{a: {x: 1}, b: [2, 3]}`, as `--flow-style` and ROS 1 print them."""
    parents: list[str] = []
    fields, item = {}, None
    for key, bracket, value in _FLOW_TOKEN.findall(text):
        if key:
            name = ".".join(filter(None, [*parents[-1:], key]))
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
    return text.replace(".", "") if text.endswith((".nan", ".inf")) else text.strip("'\" ")
