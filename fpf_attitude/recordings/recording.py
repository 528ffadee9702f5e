"""The one type that every reader gives."""

from __future__ import annotations

import abc
import dataclasses
import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.frames.static import StaticFrames, clean_frame
from fpf_attitude.maths import so3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.messages.aids import imu_place, mounting_wxyz, placement, vehicle_frame
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.units import TIME_UNITS, factor_of
from fpf_attitude.stream.samples import Aid, Aids, Samples

CHUNK_ROWS = 8192
_STAMPS = ("stamps_ns", "mag_stamps_ns", "arrival_ns")


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The input flags, and the settings that say what to read. None leaves the choice to the reader."""

    imu_topic: str | None = None
    mag_topic: str | None = None
    time_column: str | None = None
    gyro_columns: str | None = None
    accel_columns: str | None = None
    mag_columns: str | None = None
    time_unit: str | None = None
    gyro_unit: str | None = None
    accel_unit: str | None = None
    sample_rate: float | None = None
    date_order: str | None = None
    encoding: str | None = None
    accel_topic: str | None = None
    wheel_topic: str | None = None
    gnss_fix_topic: str | None = None
    gnss_velocity_topic: str | None = None
    heading_topic: str | None = None
    rows: str | None = None
    use_wheel_speed: bool = False
    use_gnss: bool = False
    use_heading: bool = False
    base_frame: str = ""
    calibrated_frame: str = ""
    has_heading_offset: bool = False

    def __post_init__(self) -> None:
        if self.sample_rate is not None and not 0.01 <= self.sample_rate <= 1e6:
            raise InputError(f"--sample-rate must be from 0.01 to 1000000 Hz, not {self.sample_rate:g}")
        if self.time_unit not in (None, *TIME_UNITS):
            raise InputError(f"--time-unit must be one of {', '.join(TIME_UNITS)}, not {self.time_unit!r}")
        try:
            b"0".decode(self.encoding or "utf-8", errors="replace")
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding: {self.encoding!r} is not a text encoding; try cp1252") from None
        for sensor, unit in (("gyro", self.gyro_unit), ("accel", self.accel_unit)):
            try:
                if unit is not None:
                    factor_of(sensor, unit)
            except ValueError as error:
                raise InputError(f"--{sensor}-unit: {error}") from None

    @property
    def skips_mag(self) -> bool:
        return "none" in (self.mag_topic, self.mag_columns)

    def source_of(self, aid: Aid) -> str | None:
        return getattr(self, AIDS[aid].option)

    def uses(self, setting: str) -> bool:
        """Whether `use_gnss` or its like is on. Naming an aid's topic turns it on."""
        sources = {self.source_of(aid) for aid, names in AIDS.items() if names.setting == setting}
        return getattr(self, setting) or bool(sources - {None, "none"})


@dataclasses.dataclass(frozen=True)
class Chunk:
    """A stretch of a recording: what the estimator takes, and the same times exactly, as int64."""

    samples: Samples
    stamps_ns: np.ndarray
    mag_stamps_ns: np.ndarray
    arrival_ns: np.ndarray | None = None  # a bag's record times
    progress: float = 1.0  # share of the recording read so far
    reading_covariances: np.ndarray | None = None  # (n, 2, 9) of rate and acceleration, from Imu messages


@dataclasses.dataclass(frozen=True)
class Reference:
    """The attitude to score against, on its own clock."""

    name: str
    t: np.ndarray  # (k,) s
    quat_wxyz: np.ndarray  # (k, 4) NaN in gaps
    scored: np.ndarray | None = None  # for each IMU sample, whether the data set means it to be scored
    position: np.ndarray | None = None  # (k, 3) m


class Recording(abc.ABC):
    """An IMU stream, a field stream in the IMU's axes, and aids. Units are SI where the file names them."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.files = [path]  # everything that is read
        self.frame_id = ""
        self.has_field = False
        self.static_frames = StaticFrames()
        self.vehicle_frame = vehicle_frame(options.base_frame)
        self.antenna: Vec | None = None  # GNSS's, in the IMU's frame
        self.aid_sources: dict[Aid, str] = {}  # the topic, columns or array of each aid that is read
        self.converted: set[str] = {  # the sensors whose readings the reader scales to SI
            sensor for sensor in ("gyro", "accel") if getattr(options, f"{sensor}_unit")
        }
        self.notes: list[str] = []  # what the reader assumed or had to leave out; each is also logged
        self.warnings: list[str] = []  # those of the notes that are

    @property
    def mounting_wxyz(self) -> Quat | None:
        """By /tf_static."""
        return mounting_wxyz(self.static_frames, self.frame_id, self.vehicle_frame)

    @property
    def imu_position(self) -> Vec | None:
        return imu_place(self.static_frames, self.frame_id, self.vehicle_frame)

    def topics(self) -> dict[str, str]:
        """Those that are read, by the launch argument for each. Only a bag has any."""
        return {}

    def has_parent(self, frame: str) -> bool:
        """On /tf_static or /tf."""
        return self.static_frames.has_parent(frame)

    def chunks(self) -> Iterator[Chunk]:
        """Stream the recording from its start, in bounded memory."""
        rows = 0
        for chunk in self._read():
            rows += len(chunk.stamps_ns)
            yield chunk
        if not rows:
            raise InputError(f"{self.path}: holds no readable IMU samples")

    def load(self) -> Chunk:
        """The whole recording at once."""
        return join_chunks(self.chunks())

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The estimator's settings for this recording: its aids and mounting, and no unit converted twice."""
        repeated = [f"{sensor}_unit" for sensor in sorted(self.converted) if f"{sensor}_unit" in given]
        for name in repeated:
            self.note(
                f"{name} is ignored, as the reader converts the unit; --{name.replace('_', '-')} overrides it"
            )
        calibrated, frame = self.options.calibrated_frame, clean_frame(self.frame_id, "")
        if calibrated and frame and calibrated != frame:
            self.warn(
                f"its IMU is in frame '{frame}', and calibration_file is of the one in '{calibrated}'; "
                "unless they are the same sensor, leave that file out"
            )
        kept = {name: value for name, value in given.items() if name not in repeated}
        kept |= {names.setting: True for names in AIDS.values() if self.options.uses(names.setting)}
        kept |= placement(
            self.mounting_wxyz, self.antenna, kept.get("mounting_wxyz", so3.IDENTITY), self.imu_position
        )
        if self.options.skips_mag:
            kept["use_mag"] = False
        elif not self.has_field and "use_mag" not in kept:
            if kept.get("use_gnss") or kept.get("use_heading"):
                self.note("has no magnetometer, so use_mag is off")
            else:
                self.warn("has no magnetometer, so yaw drifts; if that is meant, add -p use_mag:=false")
            kept["use_mag"] = False
        return kept

    def unused_aids(self) -> dict[Aid, list[str]]:
        """Where it holds aids that are not turned on. `AIDS` has the setting and the flag for each."""
        idle = [aid for aid, names in AIDS.items() if not self.options.uses(names.setting)]
        return {
            aid: found
            for aid in idle
            if self.options.source_of(aid) is None and (found := self._find_aid(aid, None))
        }

    def note(self, text: str, level: int = logging.INFO) -> None:
        if text not in self.notes:
            self.notes.append(text)
            logging.getLogger("fpf_attitude").log(level, "%s: %s", self.path, text)

    def warn(self, text: str) -> None:
        if text not in self.notes:
            self.warnings.append(text)
        self.note(text, logging.WARNING)

    def _in_si(self, sensor: str, values: np.ndarray) -> np.ndarray:
        """Apply `--gyro-unit` or `--accel-unit` to readings that come with no unit of their own."""
        unit = getattr(self.options, f"{sensor}_unit")
        return values * factor_of(sensor, unit) if unit else values

    def _choose_aids(self) -> None:
        """Fill `aid_sources`. An aid that is on but absent is no error: the node would run without it."""
        for aid, names in AIDS.items():
            given = self.options.source_of(aid)
            if given == "none" or not self.options.uses(names.setting):
                continue
            found = self._find_aid(aid, given)
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: has several sources of {names.words}; pick one (or none) "
                    f"with {names.flag}: {listed(found)}"
                )
            if found:
                self.aid_sources[aid] = found[0]
        if self.aid_sources:
            self.note(", ".join(f"{AIDS[aid].words} from {name}" for aid, name in self.aid_sources.items()))
        served = {AIDS[aid].setting for aid in self.aid_sources}
        for names in AIDS.values():
            if self.options.uses(names.setting) and names.setting not in served:
                served.add(names.setting)
                self.warn(f"{names.setting} is on, but no {names.words} can be found; give {names.flag}")

    @abc.abstractmethod
    def _find_aid(self, aid: Aid, given: str | None) -> list[str]:
        """The likeliest sources of an aid, or the one that its flag names. A wrong name is an InputError."""

    @abc.abstractmethod
    def reference(self, choice: str | None = None) -> Reference | None:
        """The reference that `--reference` names, or else the only one there is."""

    @abc.abstractmethod
    def orientations(self) -> list[str]:
        """Its attitudes that could be another filter's or the device's own, as `reference` takes them."""

    @abc.abstractmethod
    def _read(self) -> Iterator[Chunk]: ...


def join_chunks(chunks: Iterable[Chunk]) -> Chunk:
    """Without the readings' covariances. Each array grows in place, so that none is ever held twice."""
    joined: dict[str, np.ndarray] = {}
    for chunk in chunks:
        start, samples = len(joined.get("t", ())), chunk.samples
        arrays = vars(samples) | {name: getattr(chunk, name) for name in _STAMPS}
        arrays["mag_before"] = samples.mag_before + start
        if aids := arrays.pop("aids"):
            aids = dataclasses.replace(aids, before=aids.before + start)
            arrays |= {f"aids.{name}": array for name, array in vars(aids).items()}
        for name, array in arrays.items():
            if array is not None:
                whole = joined.setdefault(name, np.empty((0, *array.shape[1:]), array.dtype))
                whole.resize((len(whole) + len(array), *array.shape[1:]), refcheck=False)
                whole[len(whole) - len(array) :] = array
    of_aids = [joined.pop(name) for name in list(joined) if name.startswith("aids.")]
    stamps: dict[str, Any] = {name: joined.pop(name, None) for name in _STAMPS}
    return Chunk(Samples(**joined, aids=Aids(*of_aids) if of_aids else None), **stamps)


def to_nanoseconds(seconds: np.ndarray) -> np.ndarray:
    """Round to int64 stamps, with 0 for a time that has none."""
    usable = np.where(np.abs(seconds) < 9e9, seconds, 0.0)
    whole = np.floor(usable)
    return whole.astype(np.int64) * 10**9 + np.rint((usable - whole) * 1e9).astype(np.int64)


def is_timed(stamps_ns: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Which stamps are a time. A sample that has none, as from an empty cell, is stamped 0."""
    return (stamps_ns != 0) | (np.abs(seconds) < 1e-9)
