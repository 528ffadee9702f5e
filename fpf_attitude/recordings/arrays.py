"""Data sets kept as named arrays: BROAD's `.mat` layout, and `.npz`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.aids import AIDS, aid_stream, merge_aids
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.interpolation import is_attitude
from fpf_attitude.recordings.recording import (
    CHUNK_ROWS,
    Chunk,
    ReadOptions,
    Recording,
    Reference,
    to_nanoseconds,
)
from fpf_attitude.recordings.units import SENSOR_UNITS, TIME_UNITS
from fpf_attitude.stream.samples import AID_WIDTH, Aid, Samples

_NAMES = {
    "gyro": ("gyro", "imu_gyr"),
    "accel": ("accel", "imu_acc"),
    "mag": ("mag", "imu_mag"),
    "reference": ("quat_wxyz", "opt_quat"),
}


class ArrayRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions, arrays: Mapping[str, np.ndarray]) -> None:
        super().__init__(path, options)
        self._arrays = arrays
        self._rows: int | None = None
        self._gyro = self._sensor("gyro")
        self._accel = self._sensor("accel")
        mag_name = None if options.skips_mag else self._find("mag")
        self._mag = self._array(mag_name, 3) if mag_name else np.full_like(self._gyro, np.nan)
        if mag_name == "imu_mag":
            self._mag = self._mag * SENSOR_UNITS["mag"]["uT"]
        self.has_field = mag_name is not None
        self._t = self._times()
        self._choose_aids()
        self._aids = {aid: self._aid(aid, name) for aid, name in self.aid_sources.items()}

    def reference(self, choice: str | None = None) -> Reference | None:
        name = choice or self._find("reference")
        if name is None:
            return None
        scored = self._array("movement", 1)[:, 0] > 0 if "movement" in self._arrays else None
        has_position = np.shape(self._arrays.get("position", 0)) == (self._rows, 3)
        position = self._array("position", 3) if has_position else None
        return Reference(name, self._t, self._array(name, 4), scored, position)

    def orientations(self) -> list[str]:
        shape = (self._rows, 4)
        names = [name for name, each in self._arrays.items() if (each.shape, each.dtype.kind) == (shape, "f")]
        return [name for name in names if is_attitude(self._arrays[name]).any()]

    def _find_aid(self, aid: Aid, given: str | None) -> list[str]:
        if given:
            return [given]
        names = [
            name for name in ["odometry"] * (aid == Aid.SPEED) + [AIDS[aid].array] if name in self._arrays
        ]
        numeric = [name for name in names if self._arrays[name].dtype.kind in "fiu"]
        return [name for name in numeric if np.isfinite(self._arrays[name]).any()][:1]

    def _aid(self, aid: Aid, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Its values and their deviations, which may be one number for all."""
        width = 3 if aid in (Aid.GNSS_FIX, Aid.GNSS_VELOCITY) else 1
        if aid == Aid.SPEED and (
            name == "odometry" or np.shape(self._arrays.get(name, 0))[1:] == (AID_WIDTH,)
        ):
            width = AID_WIDTH
        values, stddev = self._array(name, width), self._arrays.get(f"{name}_stddev", np.array(np.nan))
        if stddev.size != 1 or stddev.dtype.kind not in "fiu":
            stddev = self._array(f"{name}_stddev", width if stddev.size > len(values) else 1)
        return values, np.broadcast_to(stddev.astype(float), values.shape)

    def _read(self) -> Iterator[Chunk]:
        for start in range(0, len(self._t), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            t, mag = self._t[rows], self._mag[rows]
            stamps, with_mag = to_nanoseconds(t), np.flatnonzero(~np.isnan(mag).all(axis=1))
            aids = [
                aid_stream(aid, t, values[rows], np.arange(len(t)), stddev[rows])
                for aid, (values, stddev) in self._aids.items()
            ]
            fields = t[with_mag], mag[with_mag], with_mag
            samples = Samples(t, self._gyro[rows], self._accel[rows], *fields, aids=merge_aids(aids))
            yield Chunk(samples, stamps, stamps[with_mag], progress=(start + len(t)) / len(self._t))

    def _find(self, role: str) -> str | None:
        return next((name for name in _NAMES[role] if name in self._arrays), None)

    def _sensor(self, sensor: str) -> np.ndarray:
        return self._in_si(sensor, self._array(self._find(sensor) or " or ".join(_NAMES[sensor]), 3))

    def _times(self) -> np.ndarray:
        rate = self.options.sample_rate
        if rate is None and "t" in self._arrays:
            return self._array("t", 1)[:, 0] / (1e9 / TIME_UNITS[self.options.time_unit or "s"])
        if rate is None:
            stated = np.ravel(self._arrays.get("sampling_rate", []))
            if stated.size != 1 or stated.dtype.kind not in "fiu" or not 0 < stated[0] < np.inf:
                raise InputError(f"{self.path}: has neither t nor a usable sampling_rate; give --sample-rate")
            rate = float(stated[0])
        return np.arange(len(self._gyro)) / rate

    def _array(self, name: str, width: int) -> np.ndarray:
        """The named array as (rows, width). The first one asked for sets the number of rows."""
        if name not in self._arrays:
            raise InputError(f"{self.path}: has no array {name}; it has {listed(list(self._arrays), 30)}")
        array = self._arrays[name]
        shaped = array.reshape(-1, 1) if width == 1 else array
        if self._rows is None and shaped.ndim:
            self._rows = len(shaped)
        if shaped.shape != (self._rows, width) or array.dtype.kind not in "fiub":
            raise InputError(
                f"{self.path}: {name} must hold {width} number(s) for each sample, one sample a row, "
                f"but is {array.dtype} of shape {array.shape}"
            )
        return np.ascontiguousarray(shaped, dtype=float)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            if path.suffix.lower() == ".npz":
                wanted = np.load(file, allow_pickle=False)
                return {name: np.asarray(wanted[name]) for name in wanted.files}
            return _load_matlab(path, file)
        except (InputError, MemoryError):
            raise
        except NotImplementedError:
            raise InputError(f"{path}: MATLAB's v7.3 format is not read; save it again with -v7") from None
        except Exception as error:  # the loaders have no error type of their own for a damaged file
            reason = str(error).partition(". ")[0]
            raise InputError(
                f"{path}: not a readable {path.suffix} file of numbers ({reason}); export it again"
            ) from None


def _load_matlab(path: Path, file: BinaryIO) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy calls every object None, and then warns of the repeated name
        found = {name: array for name, array in loadmat(file).items() if name[0] != "_"}
    objects = [name for name, array in found.items() if type(array).__name__ == "MatlabOpaque"]
    if objects and not any(name in found for name in _NAMES["gyro"]):
        raise InputError(
            f"{path}: holds MATLAB objects, such as the timetables of MATLAB Mobile, which only MATLAB can "
            "read.\nThere, write each to a CSV file with writetimetable and give their folder, or save plain "
            "arrays named t, gyro and accel"
        )
    return {name: np.asarray(array) for name, array in found.items() if name not in objects}
