"""Data sets kept as named arrays: BROAD's `.mat` layout, and `.npz`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.aids import AIDS, aid_stream, aids_between, merge_aids
from fpf_attitude.recordings.array_files import ArrayFile
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.recording import (
    CHUNK_ROWS,
    Chunk,
    ReadOptions,
    Recording,
    Reference,
    to_nanoseconds,
)
from fpf_attitude.recordings.units import SENSOR_UNITS, TIME_UNITS
from fpf_attitude.stream.samples import AID_WIDTH, Aid, Aids, Samples

_NAMES = {
    "gyro": ("gyro", "imu_gyr"),
    "accel": ("accel", "imu_acc"),
    "mag": ("mag", "imu_mag"),
    "reference": ("quat_wxyz", "opt_quat"),
}


class ArrayRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._file = ArrayFile(path)
        self._shapes = self._file.shapes
        self._rows: int | None = None
        if self._file.has_objects and not self._find("gyro"):
            raise InputError(
                f"{path}: holds MATLAB objects, such as the timetables of MATLAB Mobile, which only MATLAB "
                "can read.\nThere, write each to a CSV file with writetimetable and give their folder, or "
                "save plain arrays named t, gyro and accel"
            )
        self._mag_name = None if options.skips_mag else self._find("mag")
        for name in filter(None, (self._name_of("gyro"), self._name_of("accel"), self._mag_name)):
            self._array(name, 3)  # so that a bad one is refused at once
        self.has_field = self._mag_name is not None
        self._t = self._times()
        self._choose_aids()

    def reference(self, choice: str | None = None) -> Reference | None:
        name = choice or self._find("reference")
        if name is None:
            return None
        scored = self._array("movement", 1)[:, 0] > 0 if "movement" in self._shapes else None
        has_position = self._shapes.get("position") == (self._rows, 3)
        position = self._array("position", 3) if has_position else None
        return Reference(name, self._t, self._array(name, 4), scored, position)

    def orientations(self) -> list[str]:
        """An odometry has four columns too, and at 1 m/s each of its rows looks like a quaternion."""
        not_aids = self._shapes.keys() - {"odometry", *map(self.options.source_of, AIDS)}
        names = [name for name in self._shapes if name in not_aids and self._shapes[name] == (self._rows, 4)]
        return [name for name in names if _holds_quaternions(self._array(name, 4))]

    def _find_aid(self, aid: Aid, given: str | None) -> list[str]:
        if given:
            return [given]
        names = ["odometry", "speed"] if aid == Aid.SPEED else [AIDS[aid].array]
        present = [name for name in names if 0 < self._file.size(name) <= AID_WIDTH * len(self._t)]
        return [name for name in present if np.isfinite(self._file.load(name)).any()][:1]

    def _aid(self, aid: Aid, name: str) -> Aids:
        """Its deviations may be one number for all."""
        width = 3 if aid in (Aid.GNSS_FIX, Aid.GNSS_VELOCITY) else 1
        if aid == Aid.SPEED and (name == "odometry" or self._shapes.get(name) == (self._rows, AID_WIDTH)):
            width = AID_WIDTH
        values, stddev, of_stddev = self._array(name, width), np.array(np.nan), f"{name}_stddev"
        if self._file.size(of_stddev) == 1:
            stddev = self._file.load(of_stddev)
        elif of_stddev in self._shapes:
            stddev = self._array(of_stddev, width if self._file.size(of_stddev) > len(values) else 1)
        return aid_stream(aid, self._t, values, np.arange(len(values)), np.broadcast_to(stddev, values.shape))

    def _read(self) -> Iterator[Chunk]:
        """The arrays are held only meanwhile, as whoever joins the chunks has a copy of them."""
        aids = merge_aids([self._aid(aid, name) for aid, name in self.aid_sources.items()])
        gyro, accel = (self._in_si(name, self._array(self._name_of(name), 3)) for name in ("gyro", "accel"))
        field = self._array(self._mag_name, 3) if self._mag_name else np.broadcast_to(np.nan, gyro.shape)
        if self._mag_name == "imu_mag":
            field *= SENSOR_UNITS["mag"]["uT"]
        for start in range(0, len(self._t), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            t, mag = self._t[rows], field[rows]
            stamps, with_mag = to_nanoseconds(t), np.flatnonzero(~np.isnan(mag).all(axis=1))
            fields = t[with_mag], mag[with_mag], with_mag
            samples = Samples(t, gyro[rows], accel[rows], *fields, aids=aids_between(aids, start, rows.stop))
            yield Chunk(samples, stamps, stamps[with_mag], progress=(start + len(t)) / len(self._t))

    def _find(self, role: str) -> str | None:
        return next((name for name in _NAMES[role] if name in self._shapes), None)

    def _name_of(self, sensor: str) -> str:
        return self._find(sensor) or " or ".join(_NAMES[sensor])

    def _times(self) -> np.ndarray:
        rate = self.options.sample_rate
        if rate is None and "t" in self._shapes:
            return self._array("t", 1)[:, 0] / (1e9 / TIME_UNITS[self.options.time_unit or "s"])
        if rate is None:
            name = "sample_rate" if "sample_rate" in self._shapes else "sampling_rate"
            rate = self._file.load(name).item() if self._file.size(name) == 1 else 0.0
            if not 0 < rate < np.inf:
                raise InputError(f"{self.path}: has neither t nor a usable sample_rate; give --sample-rate")
        return np.arange(self._rows or 0) / rate

    def _array(self, name: str, width: int) -> np.ndarray:
        """The named array as (rows, width). The first one asked for sets the number of rows."""
        if name not in self._shapes:
            raise InputError(f"{self.path}: has no array {name}; it has {listed(list(self._shapes), 30)}")
        shape = self._shapes[name]
        if self._rows is None and shape:
            self._rows = shape[0]
        fits = shape == (self._rows, width) or (width == 1 and self._file.size(name) == self._rows)
        if shape is None or not fits:
            raise InputError(
                f"{self.path}: {name} must hold {width} number(s) for each sample, one sample a row, "
                f"but {'holds no real numbers' if shape is None else f'has the shape {shape}'}"
            )
        return np.ascontiguousarray(self._file.load(name).reshape(-1, width))


def _holds_quaternions(values: np.ndarray) -> bool:
    """Nearly all rows that hold anything have a length of 1."""
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(values, axis=1)
    lengths = lengths[lengths > 0]
    return bool(lengths.size) and bool(np.mean(np.abs(lengths - 1) < 0.02) > 0.9)
