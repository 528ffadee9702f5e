"""PX4's flight logs, turned from forward-right-down and NED into ROS's forward-left-up and ENU."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.maths import vec3
from fpf_attitude.messages.aids import NOWHERE
from fpf_attitude.recordings.aids import AIDS, aid_stream, merge_aids
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.interpolation import compose
from fpf_attitude.recordings.recording import CHUNK_ROWS, Chunk, ReadOptions, Recording, Reference
from fpf_attitude.recordings.ulog_topics import Fields, load_ulog
from fpf_attitude.recordings.units import SENSOR_UNITS
from fpf_attitude.stream.samples import Aid, Samples, stamp_seconds

_IMU, _FIELD, _OWN_ATTITUDE = "sensor_combined", "vehicle_magnetometer", "vehicle_attitude"
_ATTITUDES = ("vehicle_attitude_groundtruth", _OWN_ATTITUDE)  # the first is a simulator's
# What the autopilot chose comes before a receiver's own. Newer logs have the names with "gnss".
_RECEIVERS = ("vehicle_gnss_heading", "vehicle_gnss", "vehicle_gps_position", "sensor_gnss", "sensor_gps")
_OLDER_NAMES = {
    "latitude": "latitude_deg",
    "longitude": "longitude_deg",
    "altitude_ellipsoid": "altitude_ellipsoid_m",
    "vel_north": "vel_n_m_s",
    "vel_east": "vel_e_m_s",
    "vel_down": "vel_d_m_s",
    "speed_accuracy": "s_variance_m_s",
    **{f"antenna_offset[{place}]": f"antenna_offset_{axis}" for place, axis in enumerate("xyz")},
}
_TO_FLU = np.array([1.0, -1.0, -1.0])
_FLU_TO_FRD, _NED_TO_ENU = np.array([0.0, 1.0, 0.0, 0.0]), np.array([0.0, 1.0, 1.0, 0.0]) / math.sqrt(2)
_FIX_TYPES = (3, 4, 5, 6)  # from 3D to RTK; others are no fix, or dead reckoning
_LARGEST_VEHICLE = 100.0  # m
_NO_TIME = 0x7FFFFFFF  # a relative time that says that there is no reading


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
        topics, self._parameters, is_whole = load_ulog(file, [_IMU, _FIELD, *_ATTITUDES, *_RECEIVERS])
        self._topics = {name: _by_older_names(fields) for name, fields in topics.items()}
        imu = self._topics.get(_IMU, {})
        if not {"gyro_rad[2]", "accelerometer_m_s2[2]"}.issubset(imu):
            remedy = (
                "unless it is truncated, log PX4's default topics"
                if is_whole
                else "it is truncated or damaged"
            )
            raise InputError(f"{path}: has no {_IMU} with a gyro and an accelerometer; {remedy}")
        if not is_whole:
            self.warn(f"{file.name} is truncated or damaged, so messages may be missing")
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
        antenna, own = self._antenna(), self._place("EKF2_IMU_POS_")
        if (antenna != own).any() and np.abs([antenna, own]).max() < _LARGEST_VEHICLE:
            self.antenna = vec3.load((antenna - own) * _TO_FLU)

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

    def _antenna(self) -> np.ndarray:
        """Where the receiver's messages say; or else the parameters, which have been renamed twice."""
        source = self.aid_sources.get(Aid.GNSS_FIX) or self.aid_sources.get(Aid.GNSS_VELOCITY)
        device = 0.0
        if names := [source] if source else self._find_aid(Aid.GNSS_FIX, None):
            columns = _columns(self._topics[names[0]], "device_id", *(f"antenna_offset_{a}" for a in "xyz"))
            device, *stated = np.nan_to_num(np.median(columns, axis=0))
            if any(stated):  # a driver leaves it at zero
                return np.array(stated)
        for prefix in ("SENS_GNSS", "SENS_GPS"):
            if f"{prefix}0_OFFX" in self._parameters:
                slot = 1 if device and device == self._parameters.get(f"{prefix}1_ID") else 0
                return self._place(f"{prefix}{slot}_OFF")
        return self._place("EKF2_GPS_POS_")

    def _place(self, prefix: str) -> np.ndarray:
        return np.array([self._parameters.get(prefix + axis, 0.0) for axis in "XYZ"], float)


def _by_older_names(fields: Fields) -> Fields:
    """vehicle_gnss holds a sensor_gnss as its `receiver`, but has the better times itself."""
    inner = {name.removeprefix("receiver."): values for name, values in fields.items()}
    return {_OLDER_NAMES.get(name, name): values for name, values in (inner | fields).items()}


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
    # vehicle_gnss_heading has no fix, and only headings that are valid.
    valid = np.isin(_columns(fields, "fix_type")[:, 0], _FIX_TYPES) | ("fix_type" not in fields)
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
        with np.errstate(invalid="ignore"):
            values, stddev = (1.5 * math.pi - bearing) % math.tau - math.pi, ["heading_accuracy"]
    valid &= np.isfinite(values[:, 0])
    deviations = _columns(fields, *stddev)[valid]
    return _Stream(_stamps(fields)[valid], values[valid], np.where(deviations > 0, deviations, np.nan))
