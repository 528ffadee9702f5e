"""The one type that every reader gives."""

from __future__ import annotations

import abc
import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.recordings.units import SENSOR_UNITS
from fpf_attitude.stream.samples import Samples

CHUNK_ROWS = 8192


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The input flags. None leaves the choice to the reader."""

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

    def __post_init__(self) -> None:
        if self.sample_rate is not None and not 0.01 <= self.sample_rate <= 1e6:
            raise InputError(f"--sample-rate must be from 0.01 to 1000000 Hz, not {self.sample_rate:g}")

    @property
    def skips_mag(self) -> bool:
        return "none" in (self.mag_topic, self.mag_columns)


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


class Recording(abc.ABC):
    """An IMU stream, and a field stream in the IMU's axes. Units are SI where the file names them."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.files = [path]  # everything that is read
        self.frame_id = ""
        self.static_frames = StaticFrames()
        self.converted: set[str] = {  # the sensors whose readings the reader scales to SI
            sensor for sensor in ("gyro", "accel") if getattr(options, f"{sensor}_unit")
        }
        self.notes: list[str] = []  # what the reader assumed or had to leave out; each is also logged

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
        return join_chunks([dataclasses.replace(chunk, reading_covariances=None) for chunk in self.chunks()])

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The estimator's settings for this recording, so that no unit is converted twice."""
        repeated = [f"{sensor}_unit" for sensor in sorted(self.converted) if f"{sensor}_unit" in given]
        for name in repeated:
            self.note(
                f"{name} is ignored, as the reader converts the unit; --{name.replace('_', '-')} overrides it"
            )
        kept = {name: value for name, value in given.items() if name not in repeated}
        return kept | {"use_mag": False} if self.options.skips_mag else kept

    def note(self, text: str, level: int = logging.INFO) -> None:
        if text not in self.notes:
            self.notes.append(text)
            logging.getLogger("fpf_attitude").log(level, "%s: %s", self.path, text)

    def warn(self, text: str) -> None:
        self.note(text, logging.WARNING)

    def _in_si(self, sensor: str, values: np.ndarray) -> np.ndarray:
        """Apply `--gyro-unit` or `--accel-unit` to readings that come with no unit of their own."""
        unit = getattr(self.options, f"{sensor}_unit")
        return values * SENSOR_UNITS[sensor][unit] if unit else values

    @abc.abstractmethod
    def reference(self, choice: str | None = None) -> Reference | None:
        """The reference that `--reference` names, or else the only one there is."""

    @abc.abstractmethod
    def _read(self) -> Iterator[Chunk]: ...


def join_chunks(chunks: Sequence[Chunk]) -> Chunk:
    def joined(parts: Sequence[Any], name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays)

    starts = np.cumsum([0] + [len(chunk.stamps_ns) for chunk in chunks[:-1]])
    parts = [
        dataclasses.replace(chunk.samples, mag_before=chunk.samples.mag_before + start)
        for chunk, start in zip(chunks, starts, strict=True)
    ]
    samples = Samples(**{field.name: joined(parts, field.name) for field in dataclasses.fields(Samples)})
    return Chunk(samples, *(joined(chunks, name) for name in ("stamps_ns", "mag_stamps_ns", "arrival_ns")))


def to_nanoseconds(seconds: np.ndarray) -> np.ndarray:
    """Round to int64 stamps, with 0 for a time that has none."""
    usable = np.where(np.abs(seconds) < 9e9, seconds, 0.0)
    whole = np.floor(usable)
    return whole.astype(np.int64) * 10**9 + np.rint((usable - whole) * 1e9).astype(np.int64)
