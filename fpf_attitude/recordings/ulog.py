"""PX4's flight logs, turned from forward-right-down and NED into ROS's forward-left-up and ENU."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError, missing_package
from fpf_attitude.maths import vec3
from fpf_attitude.messages.aids import NOWHERE
from fpf_attitude.recordings.aids import AIDS, aid_stream, merge_aids
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.interpolation import compose
from fpf_attitude.recordings.recording import CHUNK_ROWS, Chunk, ReadOptions, Recording, Reference
from fpf_attitude.recordings.units import SENSOR_UNITS
from fpf_attitude.stream.samples import Aid, Samples, stamp_seconds

_IMU, _FIELD, _OWN_ATTITUDE = "sensor_combined", "vehicle_magnetometer", "vehicle_attitude"
_ATTITUDES = ("vehicle_attitude_groundtruth", _OWN_ATTITUDE)  # the first is a simulator's
_RECEIVERS = ("vehicle_gps_position", "sensor_gps")
_TO_FLU = np.array([1.0, -1.0, -1.0])
_FLU_TO_FRD, _NED_TO_ENU = np.array([0.0, 1.0, 0.0, 0.0]), np.array([0.0, 1.0, 1.0, 0.0]) / math.sqrt(2)
_FIX_TYPES = (3, 4, 5, 6)  # from 3D to RTK; others are no fix, or dead reckoning
_LARGEST_VEHICLE = 100.0  # m
_NO_TIME = 0x7FFFFFFF  # a relative time that says that there is no reading

Fields = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class _Stream:
    stamps_ns: np.ndarray
    values: np.ndarray
    stddev: np.ndarray

    def during(self, after: float, imu_ns: np.ndarray) -> tuple[_Stream, np.ndarray]:
        """The samples from `after` to the last of these IMU stamps, and the IMU row that follows each."""
        rows = np.flatnonzero((self.stamps_ns > after) & (self.stamps_ns <= imu_ns[-1]))
        rows = rows[np.argsort(self.stamps_ns[rows], kind="stable")]
        part = _Stream(self.stamps_ns[rows], self.values[rows], self.stddev[rows])
        return part, np.searchsorted(imu_ns, part.stamps_ns)


def ulog_file(path: Path) -> Path | None:
    """The ULog that `path` is, or that is alone in that folder."""
    if not path.is_dir():
        with path.open("rb") as file:
            return path if file.read(7) == b"ULog\x01\x12\x35" or path.suffix.lower() == ".ulg" else None
    found = sorted(file for file in path.iterdir() if file.suffix.lower() == ".ulg" and file.is_file())
    if len(found) > 1:
        raise InputError(f"{path}: holds several ULogs; name one of: {listed([file.name for file in found])}")
    return found[0] if found else None


class ULogRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions, file: Path) -> None:
        super().__init__(path, options)
        self.files = [file]
        self._topics, self._parameters = self._load(file)
        imu = self._topics.get(_IMU, {})
        if not {"gyro_rad[2]", "accelerometer_m_s2[2]"}.issubset(imu):
            raise InputError(
                f"{path}: has no {_IMU} with a gyro and an accelerometer; log PX4's default topics"
            )
        self._stamps = _stamps(imu)
        self._gyro = self._in_si("gyro", _vectors(imu, "gyro_rad") * _TO_FLU)
        self._accel = self._in_si("accel", _vectors(imu, "accelerometer_m_s2") * _TO_FLU)
        source = next(
            (name for name in (_FIELD, _IMU) if "magnetometer_ga[2]" in self._topics.get(name, {})), ""
        )
        source = "" if options.skips_mag else source
        self._field = _field(self._topics[source]) if source else _empty()
        self.note(f"IMU from {_IMU}, {f'field from {source}, ' if source else ''}in forward-left-up axes")
        self.has_field = bool(source)
        self._choose_aids()
        gnss, own = (
            [self._parameters.get(f"EKF2_{name}_POS_{axis}", 0.0) for axis in "XYZ"]
            for name in ("GPS", "IMU")
        )
        if gnss != own and np.abs([gnss, own]).max() < _LARGEST_VEHICLE:
            self.antenna = vec3.load(np.subtract(gnss, own) * _TO_FLU)

    def reference(self, choice: str | None = None) -> Reference | None:
        found = [name for name in _ATTITUDES if "q[3]" in self._topics.get(name, {})]
        if choice and choice not in found:
            raise InputError(
                f"{self.path}: has no attitude {choice}; --reference takes one of: {listed(found)}"
            )
        if not found:
            return None
        name = choice or found[0]
        self.note(f"{name} counts its yaw from true north, and the magnetometer from magnetic north")
        quat = compose(compose(_NED_TO_ENU, _vectors(self._topics[name], "q", 4)), _FLU_TO_FRD)
        return Reference(name, stamp_seconds(_stamps(self._topics[name])), quat)

    def orientations(self) -> list[str]:
        return [_OWN_ATTITUDE] if "q[3]" in self._topics.get(_OWN_ATTITUDE, {}) else []

    def _find_aid(self, aid: Aid, given: str | None) -> list[str]:
        found = [name for name in _RECEIVERS if len(self._receiver(aid, name).values)]
        if given and given not in found:
            names = AIDS[aid]
            raise InputError(
                f"{self.path}: no {names.words} in {given}; {names.flag} takes one of: {listed(found)}"
            )
        return [given] if given else found[:1]

    def _read(self) -> Iterator[Chunk]:
        aids = {aid: self._receiver(aid, name) for aid, name in self.aid_sources.items()}
        # A median, so that one damaged stamp does not put all that follows it out of order.
        padded = np.pad(self._stamps, 1, mode="edge")
        steady = np.maximum.accumulate(np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0))
        for start in range(0, len(steady), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            after, times = steady[start - 1] if start else -np.inf, steady[rows]
            field, before = self._field.during(after, times)
            readings = []
            for aid, whole in aids.items():
                part, places = whole.during(after, times)
                readings.append(
                    aid_stream(aid, stamp_seconds(part.stamps_ns), part.values, places, part.stddev)
                )
            imu = stamp_seconds(self._stamps[rows]), self._gyro[rows], self._accel[rows]
            samples = Samples(
                *imu, stamp_seconds(field.stamps_ns), field.values, before, aids=merge_aids(readings)
            )
            yield Chunk(
                samples, self._stamps[rows], field.stamps_ns, progress=(start + len(times)) / len(steady)
            )

    def _receiver(self, aid: Aid, name: str) -> _Stream:
        yaw_offset = math.radians(self._parameters.get("EKF2_GPS_YAW_OFF", 0.0))
        return _receiver_stream(aid, self._topics.get(name), yaw_offset)

    def _load(self, file: Path) -> tuple[dict[str, Fields], dict[str, float]]:
        try:
            from pyulog import ULog
        except ImportError:
            raise missing_package("pyulog", "reading a ULog") from None
        try:
            with contextlib.redirect_stdout(io.StringIO()), file.open("rb") as content:  # pyulog prints
                log = ULog(content, [_IMU, _FIELD, *_ATTITUDES, *_RECEIVERS])
        except (MemoryError, OSError):
            raise
        except Exception as error:  # older versions have no error type of their own
            raise InputError(f"{file}: is not a readable ULog ({error}); copy it again") from None
        if log.file_corruption:
            self.warn(f"{file.name} is damaged; using what can be read")
        first_last = sorted(log.data_list, key=lambda topic: -topic.multi_id)
        topics = {topic.name: topic.data for topic in first_last if len(topic.data.get("timestamp", ()))}
        return topics, log.initial_parameters


def _stamps(fields: Fields) -> np.ndarray:
    """When it was measured, where the log says; or else when it was published."""
    sampled = fields.get("timestamp_sample", fields["timestamp"])
    return np.where(sampled > 0, sampled, fields["timestamp"]).astype(np.int64) * 1000


def _vectors(fields: Fields, name: str, width: int = 3) -> np.ndarray:
    return _columns(fields, *(f"{name}[{axis}]" for axis in range(width)))


def _columns(fields: Fields, *names: str) -> np.ndarray:
    """NaN for a field that this version of PX4 lacks."""
    absent = np.full(len(fields["timestamp"]), np.nan)
    with np.errstate(invalid="ignore"):
        return np.column_stack([fields.get(name, absent) for name in names]).astype(float)


def _empty() -> _Stream:
    return _Stream(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros((0, 3)))


def _field(fields: Fields) -> _Stream:
    """Old logs repeat the latest field in each IMU message, with its age."""
    age = fields.get("magnetometer_timestamp_relative", np.zeros(len(fields["timestamp"]))).astype(np.int64)
    stamps = _stamps(fields) + age * 1000
    new = (np.diff(stamps, prepend=-1) != 0) & (age != _NO_TIME)
    values = _vectors(fields, "magnetometer_ga")[new] * _TO_FLU * SENSOR_UNITS["mag"]["gauss"]
    return _Stream(stamps[new], values, values[:, :0])


def _receiver_stream(aid: Aid, fields: Fields | None, yaw_offset: float) -> _Stream:
    if fields is None or aid == Aid.SPEED:
        return _empty()
    valid = np.isin(_columns(fields, "fix_type")[:, 0], _FIX_TYPES)
    if aid == Aid.GNSS_FIX:
        values, stddev = (
            _columns(fields, "latitude_deg", "longitude_deg", "altitude_ellipsoid_m"),
            ["eph", "eph", "epv"],
        )
        if "lat" in fields:
            values = _columns(fields, "lat", "lon", "alt_ellipsoid") * (1e-7, 1e-7, 1e-3)
        values[~valid, :2], valid = NOWHERE, np.ones_like(valid)
    elif aid == Aid.GNSS_VELOCITY:
        values = _columns(fields, "vel_e_m_s", "vel_n_m_s", "vel_d_m_s") * (1, 1, -1)
        stddev = ["s_variance_m_s"] * 3  # a deviation, despite its name
        valid &= _columns(fields, "vel_ned_valid")[:, 0] != 0
    else:
        # A driver that states an offset has applied it. Otherwise PX4's estimator applies its own.
        bearing = _columns(fields, "heading") - yaw_offset * np.isnan(_columns(fields, "heading_offset"))
        values, stddev = (1.5 * math.pi - bearing) % math.tau - math.pi, ["heading_accuracy"]
    valid &= np.isfinite(values[:, 0])
    deviations = _columns(fields, *stddev)[valid]
    return _Stream(_stamps(fields)[valid], values[valid], np.where(deviations > 0, deviations, np.nan))
