"""The columns of a table that hold a wheel speed, GNSS or a heading."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.messages.aids import NO_FIX, NOWHERE, is_position
from fpf_attitude.recordings import choosing
from fpf_attitude.recordings.aids import AIDS, aid_stream
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.series import Series
from fpf_attitude.recordings.tables.table import Table
from fpf_attitude.stream.samples import Aid, Aids

# Names and units are matched in lower case, without their punctuation.
_SPEEDS = {
    "ms1?|mps|metersperseconds?": 1.0,
    "kmh1?|kmph|kph": 1 / 3.6,
    "mph": 0.44704,
    "kn|kts?|knots": 1852 / 3600,
}
_SPEEDS |= {"cms": 1e-2, "mms": 1e-3}
_ANGLES = {"rad|radians?": 1.0, "deg|degrees?": math.pi / 180}
_RATES = {"rads1?|radsec": 1.0, "degs1?|degsec|dps": math.pi / 180}
_DEGREES = {"deg[ne]?|degrees?": 1.0, "rad|radians?": 180 / math.pi, "dege7|e7": 1e-7}
_LENGTHS = {"m|meters?|metres?": 1.0, "mm": 1e-3, "ft|feet": 0.3048}
_UNITS = {
    Aid.SPEED: [_SPEEDS] * 3 + [_RATES],
    Aid.GNSS_VELOCITY: [_SPEEDS] * 3,
    Aid.GNSS_FIX: [_DEGREES, _DEGREES, _LENGTHS],
    Aid.HEADING: [_ANGLES],
}
_GNSS, _TWIST = "(.*(?:gnss|gps))", "(.*?)(?:twist)+linear"
_V = "(?:vel|velocity|(?:^|(?<=gps)|(?<=gnss)|(?<=east)|(?<=north))v)"  # a bare v could end any word
_ABOUT_A_READING = re.compile("(std|stddev|sigma|var|cov|err|error|accuracy|setpoint|target|home|origin)$")
_DOWN = f"{_V}(?:d|down)|down{_V}"
_ODOMETRY = "wheels?|odom|odometry|encoder"
# Left, up and the yaw rate, beside a forward speed. A bare `yaw_rate` may as well be a gyro's.
_REST_OF_ODOMETRY = (
    "(?:v|vel|velocity)y|left|1",
    "(?:v|vel|velocity)z|up|2",
    "yawrate|wz|omega|vth|angularz|3",
)
# Each way to name an aid's columns. What comes before the part that tells them apart must be the same.
_NAMES: dict[Aid, list[list[str]]] = {
    Aid.SPEED: [
        ["(wheels?|vehicle|forward|odom|odometry|encoder|can|obd|)speed"],
        [f"({_ODOMETRY}|forward)(?:v|vel|velocity)x?"],
        ["(odom|odometry)(?:forward|0)"],
        [f"{_TWIST}x"],
    ],
    Aid.GNSS_VELOCITY: [
        [
            f"(.*?)(?:{_V}(?:e|east)|east{_V})",
            f"(.*?)(?:{_V}(?:n|north)|north{_V})",
            f"(.*?)(?:{_V}(?:u|up)|up{_V}|{_DOWN})",
        ],
        *([f"{_GNSS}{_V}{axis}" for axis in axes] for axes in ("xyz", "012")),
        [f"{_TWIST}{axis}" for axis in "xyz"],
    ],
    Aid.GNSS_FIX: [
        ["(.*)(?:lat|latitude)", "(.*)(?:lon|lng|long|longitude)", "(.*)(?:alt|altitude|height)"],
        *([f"({_GNSS}fix){axis}" for axis in axes] for axes in ("xyz", "012")),
    ],
    Aid.HEADING: [["(gnss|gps|)heading"]],
}
_OF_MOTION = "a|g|v|acc|accel|acceleration|vel|velocity|speed|force|slip"
_LONGEST_HOLD = 2.0  # s


@dataclasses.dataclass(frozen=True)
class AidColumns:
    """The channel's columns are the values of `axes`, then any deviations, then any status of a fix."""

    aid: Aid
    channel: Channel
    axes: tuple[int, ...]
    stddevs: int = 0
    are_variances: bool = False
    topic: str = ""

    @property
    def width(self) -> int:
        return len(self.axes)

    @property
    def label(self) -> str:
        """Accepted by the aid's flag."""
        names = ",".join(name.text for name in self.channel.names[: self.width])
        return ":".join(filter(None, [self.channel.file, names]))

    def scales(self) -> np.ndarray:
        for index in self.channel.indexes[: self.width]:
            self.channel.table.refuse_garbled_unit(index)
        texts = [name.text for name in self.channel.names[: self.width]]
        scales = [
            self._scale(text, _UNITS[self.aid][axis]) for text, axis in zip(texts, self.axes, strict=True)
        ]
        if self.aid == Aid.GNSS_VELOCITY and _match(f".*(?:{_DOWN})", texts[-1], _SPEEDS):
            scales[-1] *= -1
        return np.array(scales)

    def _scale(self, text: str, units: Mapping[str, float]) -> float:
        stated = _parts(text)[1]
        words = re.split(r"[_ ]", text)[1:]
        endings = [_bare("".join(words[start:])) for start in range(len(words))]  # the longest first
        for written in [stated] if stated else endings:
            for spelling, factor in units.items():
                if re.fullmatch(spelling, written):
                    return factor
        if stated:
            known = ", ".join(re.split(r"[|\[]|1\?", spelling)[0] for spelling in units)
            raise InputError(
                f"{self.channel.table.path}: the unit of column '{text}' is not one of {known}; convert it"
            )
        return 1.0


class AidReader:
    """Turns one pass over an aid's columns into readings."""

    def __init__(self, columns: AidColumns) -> None:
        self._columns, self._scales = columns, columns.scales()
        self._last: tuple[int, float, bytes] = (-1, math.nan, b"")

    def read(self, series: Series, before: np.ndarray) -> Aids:
        columns, aid = self._columns, self._columns.aid
        value, stddev, status = np.split(series.values, [columns.width, columns.width + columns.stddevs], 1)
        value, stddev = value * self._scales, np.where(stddev > 0, stddev, np.nan)
        if columns.are_variances:
            stddev = np.sqrt(stddev)
        elif aid != Aid.GNSS_FIX:
            stddev = stddev * np.abs(self._scales[: columns.stddevs])
        if aid == Aid.GNSS_FIX:
            placed = np.array([is_position(*row) for row in value[:, :2].tolist()], bool)
            says_none = (value[:, :2] == 0).all(axis=1) | (status == NO_FIX).any(axis=1)
            value[~placed] = np.nan
            value[says_none, :2] = NOWHERE
        if columns.topic and aid == Aid.GNSS_VELOCITY:
            value[value[:, -1] == 0, 2:] = np.nan  # left as constructed
        if aid != Aid.SPEED:
            value[self._held(series)] = np.nan
        by_axis = np.full((len(value), max(columns.axes) + 1), np.nan)
        by_axis[:, columns.axes] = value
        return aid_stream(aid, series.t, by_axis, before, stddev)

    def _held(self, series: Series) -> np.ndarray:
        """The rows that only repeat the row above, as loggers do until a slow sensor's next sample."""
        held = np.zeros(len(series.t), bool)
        for row, (line, t, values) in enumerate(zip(series.lines, series.t, series.values, strict=True)):
            last_line, since, last_values = self._last
            held[row] = (
                line == last_line + 1 and values.tobytes() == last_values and 0 <= t - since < _LONGEST_HOLD
            )
            self._last = line, since if held[row] else t, values.tobytes()
        return held


def find_aid_columns(aid: Aid, tables: Mapping[str, Table], given: str | None) -> list[AidColumns]:
    """The likeliest columns, or those that the aid's flag names: as `[FILE:]COLUMNS`, a file or a topic."""
    found = [columns for file, table in tables.items() for columns in _by_name(aid, table, file)]
    if given:
        named = [
            each
            for each in found
            if given in (each.label, each.channel.file) or choosing.same_topic(each.topic, given)
        ]
        return named or [_named(aid, tables, given)]
    likely = {Aid.SPEED: choosing.likely_wheels, Aid.GNSS_VELOCITY: choosing.likely_gnss_velocities}
    topics = likely.get(aid, choosing.likely_fixes)([each.topic for each in found if each.topic])
    found = [each for each in found if not each.topic or each.topic in topics]
    if aid == Aid.SPEED:  # a phone's "speed" in its file of locations is from GNSS, and has no sign
        by_gnss = f"locations?|{choosing.GNSS_WORDS}"
        found = [each for each in found if not choosing.has_word(each.channel.file, by_gnss)]
    if aid == Aid.GNSS_FIX:  # a car's log has lateral and longitudinal ones of these too
        found = [each for each in found if not choosing.has_word(each.channel.names[0].text, _OF_MOTION)]
    return [each for each in found if not choosing.named_as_truth([each.label])]


def _by_name(aid: Aid, table: Table, file: str) -> Iterator[AidColumns]:
    for patterns in _NAMES[aid]:
        by_prefix: dict[str, dict[int, int]] = {}
        for axis, (pattern, units) in enumerate(zip(patterns, _UNITS[aid], strict=False)):
            for index, name in enumerate(table.names):
                if (match := _match(pattern, name.text, units)) and not _ABOUT_A_READING.search(match[1]):
                    by_prefix.setdefault(match[1], {}).setdefault(axis, index)
        for by_axis in by_prefix.values():
            if {0, 1}.issubset(by_axis) or len(patterns) == 1:  # the height may be missing
                yield _with_details(aid, table, file, list(by_axis.values()))


def _named(aid: Aid, tables: Mapping[str, Table], given: str) -> AidColumns:
    flag, most = AIDS[aid].flag, len(_UNITS[aid])
    file = next((name for name in tables if name and given.startswith(f"{name}:")), None)
    texts = given.removeprefix(f"{file}:").split(",")
    if file is None:
        file = next(
            (name for name in tables if all(map(tables[name].columns_called, texts))), next(iter(tables))
        )
    if not (2 if most == 3 else 1) <= len(texts) <= most:
        form = {Aid.GNSS_FIX: "LATITUDE,LONGITUDE,HEIGHT", Aid.GNSS_VELOCITY: "EAST,NORTH,UP"}
        form[Aid.SPEED] = (
            "FORWARD, or FORWARD,YAW_RATE, or FORWARD,LEFT,YAW_RATE, or all with UP as the third"
        )
        raise InputError(
            f"{flag} {given}: name the table's {form.get(aid, 'column')}\n{tables[file].list_columns()}"
        )
    return _with_details(aid, tables[file], file, [tables[file].index_of(text, flag) for text in texts])


def _with_details(aid: Aid, table: Table, file: str, indexes: Sequence[int]) -> AidColumns:
    """Add what the table says of the values' quality, in a message's fields or in `NAME_stddev`."""
    keys = [_parts(name.text)[0] for name in table.names]
    message = re.fullmatch(
        r"(.*?)(?:(?:[/.]?twist)+[/.]linear[/.]x|[/.]latitude)", table.names[indexes[0]].text
    )
    prefix = re.sub("(lat|latitude)$", "", keys[indexes[0]])
    variances = [f"{prefix}positioncovariance{place}" for place in (0, 4, 8)]
    plain = [f"{AIDS[aid].array.replace('_', '')}stddev{axis}" for axis in ("", "east", "north", "up")]
    ways = [variances, [f"{keys[index]}stddev" for index in indexes], plain[1:], plain[:1] * len(indexes)]
    ways = [names[: len(indexes)] for names in ways]
    chosen = next((names for names in ways if set(keys).issuperset(names)), [])
    status = [name for name in [f"{prefix}statusstatus"] if name in keys]
    by_axis = dict(enumerate(indexes))
    if aid == Aid.SPEED:
        by_axis, chosen = _odometry_columns(table, indexes), []
    channel = Channel(table, file, "aid", (*by_axis.values(), *map(keys.index, chosen + status)))
    topic = message[1].removeprefix("field") or Path(file or table.path.name).stem if message else ""
    return AidColumns(aid, channel, tuple(by_axis), len(chosen), variances[0] in chosen, topic)


def _odometry_columns(table: Table, indexes: Sequence[int]) -> dict[int, int]:
    """By axis. The last of several is the yaw rate, and one alone brings the others by their names."""
    if len(indexes) > 1:
        return dict(enumerate(indexes[:-1])) | {3: indexes[-1]}
    patterns = [f"(?:{_ODOMETRY})(?:{each})" for each in _REST_OF_ODOMETRY]
    if twist := re.fullmatch(
        f"(.*twist)linearx(?:{'|'.join(_SPEEDS)})?", _parts(table.names[indexes[0]].text)[0]
    ):
        patterns = [twist[1] + each for each in ("lineary", "linearz", "angularz")]
    found = {0: indexes[0]}
    for axis, pattern in enumerate(patterns, 1):
        for index, name in enumerate(table.names):
            if _match(pattern, name.text, _UNITS[Aid.SPEED][axis]):
                found.setdefault(axis, index)
    return found


def _match(pattern: str, text: str, units: Mapping[str, float]) -> re.Match[str] | None:
    return re.fullmatch(f"(?:{pattern})(?:{'|'.join(units)})?", _parts(text)[0])


def _parts(text: str) -> tuple[str, str]:
    """A column's name, and the unit in its brackets."""
    unit = re.search(r"[(\[](?!\d+\]|[xyz]\])([^)\]]*)[)\]]\s*$", text)
    return (_bare(text[: unit.start()]), _bare(unit[1])) if unit else (_bare(text), "")


def _bare(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub("[°º]", "deg", text.lower()))
