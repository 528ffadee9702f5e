"""Data sets kept as named arrays: BROAD's `.mat` layout, and `.npz`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.recording import (
    CHUNK_ROWS,
    Chunk,
    ReadOptions,
    Recording,
    Reference,
    to_nanoseconds,
)
from fpf_attitude.recordings.units import SENSOR_UNITS, TIME_UNITS
from fpf_attitude.stream.samples import Samples

_NAMES = {
    "gyro": ("gyro", "imu_gyr"),
    "accel": ("accel", "imu_acc"),
    "mag": ("mag", "imu_mag"),
    "reference": ("quat_wxyz", "opt_quat"),
}


class ArrayRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._arrays = _load(path)
        self._rows: int | None = None
        self._gyro = self._sensor("gyro")
        self._accel = self._sensor("accel")
        mag_name = None if options.skips_mag else self._find("mag")
        self._mag = self._array(mag_name, 3) if mag_name else np.full_like(self._gyro, np.nan)
        if mag_name == "imu_mag":
            self._mag = self._mag * SENSOR_UNITS["mag"]["uT"]
        self._t = self._times()

    def reference(self, choice: str | None = None) -> Reference | None:
        name = choice or self._find("reference")
        if name is None:
            return None
        scored = self._array("movement", 1)[:, 0] > 0 if "movement" in self._arrays else None
        return Reference(name, self._t, self._array(name, 4), scored)

    def _read(self) -> Iterator[Chunk]:
        for start in range(0, len(self._t), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            t, mag = self._t[rows], self._mag[rows]
            stamps, with_mag = to_nanoseconds(t), np.flatnonzero(~np.isnan(mag).all(axis=1))
            samples = Samples(t, self._gyro[rows], self._accel[rows], t[with_mag], mag[with_mag], with_mag)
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
            raise InputError(f"{self.path}: has no array {name}; it has {', '.join(self._arrays) or 'none'}")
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


def _load(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            if path.suffix.lower() == ".npz":
                wanted = np.load(file, allow_pickle=False)
                return {name: np.asarray(wanted[name]) for name in wanted.files}
            from scipy.io import loadmat

            return {name: np.asarray(array) for name, array in loadmat(file).items() if name[0] != "_"}
        except NotImplementedError:
            raise InputError(f"{path}: MATLAB's v7.3 format is not read; save it again with -v7") from None
        except Exception as error:  # the loaders have no error type of their own for a damaged file
            reason = str(error).partition(". ")[0]
            raise InputError(
                f"{path}: not a readable {path.suffix} file of numbers ({reason}); export it again"
            ) from None
