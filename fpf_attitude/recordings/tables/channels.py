"""Finding the columns that together hold one sensor, or a quaternion."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed, same_topic
from fpf_attitude.recordings.tables.column_names import NOT_MEASURED, PENALTIES, ColumnName, split_words
from fpf_attitude.recordings.tables.table import Table
from fpf_attitude.recordings.units import COUNT_EXAMPLES, SENSOR_UNITS

_QUATERNION_WORDS = {"q", "quat", "quaternion", "orientation", "attitude"}
_POSITION_WORDS = {"p", "pos", "position", "translation"}


@dataclasses.dataclass(frozen=True)
class Channel:
    table: Table
    file: str  # its name within the folder; empty if the table is the whole recording
    quantity: str  # gyro, accel, mag, gravity or quaternion
    indexes: tuple[int, ...]  # of x, y, z; or of w, x, y, z
    position: tuple[int, ...] = ()  # the x, y and z that go with a quaternion

    @property
    def names(self) -> list[ColumnName]:
        return [self.table.names[index] for index in self.indexes]

    @property
    def topic(self) -> str:
        return self.names[0].topic

    @property
    def label(self) -> str:
        """Short, and accepted by the flag that picks a channel."""
        return ":".join(filter(None, [self.file, self.topic or self.names[0].text]))

    @property
    def penalty(self) -> int:
        words = {*self.names[0].words, *split_words(self.file)}
        return sum(PENALTIES.get(word, 0) for word in words)

    def units(self, given: str | None) -> list[str] | None:
        """Each column's unit; None if nothing names one."""
        if given:
            return [given] * 3
        sensor = "accel" if self.quantity == "gravity" else self.quantity
        for index in self.indexes:
            self.table.refuse_garbled_unit(index)
        units = [name.unit(sensor) for name in self.names]
        for name, unit in zip(self.names, units, strict=True):
            if name.bracketed and not unit and sensor != "mag":  # only the field's direction matters
                raise InputError(
                    f"{self.table.path}: the unit of column '{name.text}' is not one of "
                    f"{', '.join(SENSOR_UNITS[sensor])}; give --{sensor}-unit, for raw counts as in "
                    f"'{COUNT_EXAMPLES[sensor]}'"
                )
        stated = next(filter(None, units), None)
        return [unit or stated for unit in units] if stated else None


def find_channels(table: Table, file: str) -> list[Channel]:
    groups: dict[tuple, list[int]] = collections.defaultdict(list)
    context = split_words(str(Path(file or table.path.name).with_suffix("")))
    for index, name in enumerate(table.names):
        if name.axis:
            groups[name.topic, name.words].append(index)
    channels = []
    for indexes in groups.values():
        by_axis: dict[str, list[int]] = collections.defaultdict(list)
        for index in indexes:
            by_axis[table.names[index].axis].append(index)
        axes, first = "".join(sorted(by_axis)), table.names[indexes[0]]
        is_quaternion = axes == "wxyz" or (axes == "0123" and _QUATERNION_WORDS.intersection(first.words))
        if is_quaternion and NOT_MEASURED.intersection(first.words + context):
            continue
        if is_quaternion or axes in ("xyz", "012", "123"):
            # The same names twice over are two channels.
            for columns in zip(*(by_axis[axis] for axis in axes), strict=False):
                if quantity := "quaternion" if is_quaternion else table.names[columns[0]].sensor(context):
                    position = _position_columns(table, first.topic) if is_quaternion else ()
                    channels.append(Channel(table, file, quantity, columns, position))
    return channels


def _position_columns(table: Table, topic: str) -> tuple[int, ...]:
    """None unless just one set is called that, and is in metres."""
    found = {
        index: name.axis
        for index, name in enumerate(table.names)
        if name.topic == topic and name.bracketed in ("", "m") and _POSITION_WORDS.intersection(name.words)
        if name.axis and "odom" not in name.words and NOT_MEASURED.isdisjoint(name.words)
    }
    return tuple(sorted(found, key=found.__getitem__)) if sorted(found.values()) == ["x", "y", "z"] else ()


def channels_named(
    choice: str, flag: str, quantity: str, tables: dict[str, Table], found: Sequence[Channel]
) -> list[Channel]:
    """What a flag picks: `[FILE:]COLUMNS` in full, or a file, topic or first column that was found."""
    file = next((name for name in tables if name and (choice == name or choice.startswith(name + ":"))), "")
    rest = choice[len(file) + 1 :] if file else choice
    candidates = [channel for channel in found if channel.quantity == quantity]
    picked = [
        channel
        for channel in candidates
        if file in ("", channel.file) and (not rest or _is_called(channel, rest))
    ]
    if picked:
        return picked
    columns, width = rest.split(","), 4 if quantity == "quaternion" else 3
    if file and not rest:  # a file whose name and header do not say which sensor it is
        columns = [name.text for axis in "wxyz"[-width:] for name in tables[file].names if name.axis == axis]
    if len(columns) != width:
        form = ("FILE:" if len(tables) > 1 else "") + ",".join("WXYZ"[-width:])
        others = f", or one of: {listed([channel.label for channel in candidates])}" if candidates else ""
        raise InputError(f"{flag} {choice}: give {width} columns as {form}{others}")
    if not file and len(tables) > 1:
        having = [
            name for name, table in tables.items() if all(table.columns_called(text) for text in columns)
        ]
        if len(having) != 1:
            raise InputError(
                f"{flag} {choice}: put the file first, as FILE:{choice}; the files are {listed(list(tables))}"
            )
        file = having[0]
    file = file or next(iter(tables))
    return [
        Channel(tables[file], file, quantity, tuple(tables[file].index_of(text, flag) for text in columns))
    ]


def _is_called(channel: Channel, text: str) -> bool:
    return channel.indexes[0] in channel.table.columns_called(text) or (
        bool(channel.topic) and same_topic(channel.topic, text)
    )
