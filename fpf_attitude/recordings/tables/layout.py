"""Which columns of a table, or of a folder of tables, are the recording."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed, named_as_truth, preferred_imu, preferred_mag, same_topic
from fpf_attitude.recordings.recording import ReadOptions
from fpf_attitude.recordings.tables.channels import Channel, channels_named, find_channels
from fpf_attitude.recordings.tables.formats import open_tables
from fpf_attitude.recordings.tables.interleaving import pick_rows, sensors_in_turn

_SENSOR_NAMES = {"gyro": "gyro", "accel": "accelerometer", "mag": "magnetometer"}


class TableLayout:
    def __init__(self, path: Path, options: ReadOptions, note: Callable[[str], None]) -> None:
        self._path, self._options, self._note = path, options, note
        self.tables, self.files = open_tables(path, options.encoding, note)
        self._found = [
            channel for file, table in self.tables.items() for channel in find_channels(table, file)
        ]

        with_accel = {channel.topic for channel in self.of("accel")}  # a Twist has rates too
        self.gyro = self._required(
            "gyro",
            options.imu_topic,
            lambda topics: preferred_imu([topic for topic in topics if topic in with_accel] or topics),
        )
        own_topic = self.gyro.topic
        self.accel = self._required(
            "accel", None, lambda topics: [own_topic] if own_topic in topics else topics
        )
        if options.rows is None:
            for table in dict.fromkeys([self.gyro.table, self.accel.table]):
                if choice := sensors_in_turn(
                    [each for each in (self.gyro, self.accel) if each.table is table]
                ):
                    raise InputError(
                        f"{table.path}: holds rows of several sensors, which cannot be fused as one\n"
                        f"Pick one, as with --rows {shlex.quote(choice)}; or give --rows all"
                    )
        elif options.rows != "all":
            self._pick_rows(options.rows)
        self.mag = None
        if not options.skips_mag:
            self.mag = self._choose("mag", options.mag_topic, lambda topics: preferred_mag(topics, own_topic))
            if self.mag is None:
                self._note_partial_field()
            else:
                self.follow_one_sensor(self.mag)
        gravities = self.of("gravity")
        self.gravity = gravities[0] if len(gravities) == 1 and not options.accel_columns else None

    def quaternions(self, choice: str | None) -> list[Channel]:
        if choice:
            return channels_named(choice, "--reference", "quaternion", self.tables, self._found)
        return best_quaternions(self._found)

    def follow_one_sensor(self, channel: Channel) -> None:
        """Of several compasses or receivers in one table the first is read, as in a bag."""
        if self._options.rows == "all" or not (choice := sensors_in_turn([channel])):
            return
        if channel.table is not self.gyro.table or "=" in choice:
            pick_rows(channel.table, choice, channel.indexes)
            self._note(f"'{channel.label}' comes from several sensors; only the rows {choice} are read")

    def _pick_rows(self, choice: str) -> None:
        """In the IMU's tables, and in any other that has the column."""
        for table in self.tables.values():
            if table in (self.gyro.table, self.accel.table) or (
                "=" in choice and table.columns_called(choice.partition("=")[0])
            ):
                pick_rows(table, choice)

    def _note_partial_field(self) -> None:
        for table in self.tables.values():
            if names := [
                name.text for name in table.names if name.axis.isalpha() and name.sensor(()) == "mag"
            ]:
                self._note(
                    f"{listed(names)}: not one x, y and z, so no field is read; name them with --mag-columns"
                )

    def of(self, quantity: str) -> list[Channel]:
        return [channel for channel in self._found if channel.quantity == quantity]

    def _choose(
        self, sensor: str, topic: str | None, prefer: Callable[[list[str]], list[str]]
    ) -> Channel | None:
        flag, channels = f"--{sensor}-columns", self.of(sensor)
        if choice := getattr(self._options, f"{sensor}_columns"):
            channels = channels_named(choice, flag, sensor, self.tables, self._found)
        topics = list(dict.fromkeys(channel.topic for channel in channels if channel.topic))
        if topic or topics:
            flag = "--mag-topic" if sensor == "mag" else "--imu-topic"
            best = [each for each in topics if same_topic(each, topic)] if topic else prefer(topics)
            if not best:
                raise InputError(
                    f"{self._path}: no columns of topic {topic}; {flag} takes one of: {listed(topics)}"
                )
            channels = [channel for channel in channels if channel.topic in best]
        if sensor != "gyro":  # among several IMUs' files, the gyro's own
            beside = [channel for channel in channels if channel.table is self.gyro.table]
            channels = beside or channels
        best_channels = [c for c in channels if c.penalty == min(other.penalty for other in channels)]
        if len(best_channels) > 1:
            raise InputError(
                f"{self._path}: several sets of columns could be the {_SENSOR_NAMES[sensor]}; "
                f"pick one with {flag}: {_choices(channels)}"
            )
        if not best_channels:
            self._refuse_garbled_units()
        return best_channels[0] if best_channels else None

    def _refuse_garbled_units(self) -> None:
        """A sensor that seems to be missing may be one that only its unit would have shown."""
        for table in self.tables.values():
            for index, name in enumerate(table.names):
                if name.axis and len(name.bracketed) > 1:  # a lone sign is an angle's
                    table.refuse_garbled_unit(index)

    def _required(self, sensor: str, topic: str | None, prefer: Callable[[list[str]], list[str]]) -> Channel:
        if channel := self._choose(sensor, topic, prefer):
            return channel
        missing = (
            f"{self._path}: no x, y and z columns of a{'n' * (sensor == 'accel')} {_SENSOR_NAMES[sensor]}"
        )
        if "" not in self.tables:
            raise InputError(
                f"{missing} in {listed(list(self.tables))}; name them with --{sensor}-columns FILE:X,Y,Z"
            )
        table = self.tables[""]
        table.refuse_several_tables()
        if not table.has_header:
            raise InputError(
                f"{self._path}: has no header line; add one, such as t,gx,gy,gz,ax,ay,az,\n"
                "or number the columns: --time-column 1 --gyro-columns 2,3,4 --accel-columns 5,6,7"
            )
        raise InputError(
            f"{missing}; name them with --{sensor}-columns X,Y,Z, or give the folder if each sensor has a "
            f"file\n{table.list_columns()}"
        )


def best_quaternions(channels: Sequence[Channel]) -> list[Channel]:
    found = [channel for channel in channels if channel.quantity == "quaternion"]
    found = [channel for channel in found if channel.label != "odom_qw"] or found  # `replay`'s second one
    truths = named_as_truth([channel.label for channel in found])
    return [channel for channel in found if channel.label in truths] or found


def _choices(channels: Sequence[Channel]) -> str:
    labels = [channel.label for channel in channels]
    if len(set(labels)) < len(labels):
        labels = [",".join(str(index + 1) for index in channel.indexes) for channel in channels]
    return listed([f"'{label}'" for label in labels])
