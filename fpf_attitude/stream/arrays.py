"""A whole recording as arrays with a row for each IMU sample, checked and cut into blocks of input rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpf_attitude.errors import InputError
from fpf_attitude.settings.options import Option
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import AID_WIDTH, Aid, Aids
from fpf_attitude.stream.times import as_seconds

_AID_SHAPES = {"speed": (), "gnss_velocity": (3,), "gnss_fix": (3,), "odometry": (AID_WIDTH,), "heading": ()}
_STAMPED: dict[str, Aid | str] = {aid.name.lower(): aid for aid in Aid}
_STAMPED |= {"odometry": Aid.SPEED, "mag": "mag"}
_TRIPLE = np.dtype("V24")  # three numbers as one item, which NumPy copies several times as fast
BLOCK = 2048  # rows packed at a time: they stay in the cache, and Ctrl-C is heard between blocks


class Arrays:
    def __init__(
        self,
        t: Any,
        gyro: Any,
        accel: Any,
        mag: Any,
        sample_rate: float | None,
        stamps: Mapping[str, ArrayLike] | None,
        **aids: ArrayLike | None,
    ) -> None:
        """The arguments are those of `estimate`."""
        if gyro is None or accel is None or (t is None) == (sample_rate is None):
            raise InputError(
                "give gyro, accel, and t or sample_rate, as in estimate(gyro=g, accel=a, sample_rate=100)"
            )
        if t is None:
            rate = Option(float, "", limits=(0.01, 1e6)).check("sample_rate", sample_rate)
            t = np.arange(len(np.atleast_1d(gyro))) / rate
        self.times = t
        self._t = _as_floats("t", t, None)
        shape = (len(self._t), 3)
        stddevs = {name: aids.pop(name) for name in list(aids) if name.endswith("_stddev")}
        self._readings = {
            rows.GYRO: _as_floats("gyro", gyro, shape),
            rows.ACCEL: _as_floats("accel", accel, shape),
        }
        if mag is not None:
            self._readings[rows.MAG] = _as_floats("mag", mag, shape)
        given = {
            name: _as_floats(name, values, (len(self._t), *_AID_SHAPES[name]))
            for name, values in aids.items()
            if values is not None
        }
        if (odometry := given.pop("odometry", None)) is not None:
            odometry = odometry.reshape(-1, AID_WIDTH).copy()
            odometry[:, 0] = np.where(np.isnan(odometry[:, 0]), given.get("speed", np.nan), odometry[:, 0])
            given["speed"] = odometry
        self._aids = {Aid[name.upper()]: values for name, values in given.items()}
        if unknown := (stamps or {}).keys() - _STAMPED.keys():
            raise InputError(f"stamps takes {', '.join(_STAMPED)}, not {unknown.pop()!r}")
        self._stamps = {
            _STAMPED[name]: _as_floats(f"stamps of {name}", as_seconds(times), self._t.shape)
            for name, times in (stamps or {}).items()
        }
        self._stddevs = {
            Aid[aid.upper()]: _stddev(name, stddev, given[aid].shape)
            for name, stddev in stddevs.items()
            if stddev is not None and (aid := name.removesuffix("_stddev")) in given
        }

    def __len__(self) -> int:
        return len(self._t)

    @property
    def has_aids(self) -> bool:
        return bool(self._aids)

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """Giving an array turns its sensor on, and leaving out the field turns that off."""
        implied = {
            "use_mag": rows.MAG in self._readings,
            "use_wheel_speed": Aid.SPEED in self._aids,
            "use_gnss": Aid.GNSS_VELOCITY in self._aids or Aid.GNSS_FIX in self._aids,
            "use_heading": Aid.HEADING in self._aids,
        }
        return implied | given

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray | None]]:
        """Which samples, their input rows, and where the IMU's rows are if there are others among them."""
        reused = rows.blank(min(len(self), BLOCK))
        triples = reused.view(_TRIPLE).T
        for first in range(0, len(self), BLOCK):
            chosen = slice(first, first + BLOCK)
            block = reused[: len(self._t[chosen])]
            block[:, rows.STAMP] = self._t[chosen]
            for column, readings in self._readings.items():
                contiguous = np.ascontiguousarray(readings[chosen])
                triples[column // 3, : len(block)] = contiguous.view(_TRIPLE)[:, 0]
            others = [*self._field_rows(chosen, block), *self._aid_rows(chosen)]
            if others:
                yield chosen, *rows.interleave(block, *map(np.concatenate, zip(*others, strict=True)))
            else:
                yield chosen, block, None

    def _aid_rows(self, chosen: slice) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if not self._aids:
            return
        aids = Aids.from_columns(self._t[chosen], {kind: aid[chosen] for kind, aid in self._aids.items()})
        for kind in self._aids:
            own = aids.kind == kind
            if kind in self._stamps:
                aids.t[own] = self._stamps[kind][chosen][aids.before[own]]
            if (stddev := self._stddevs.get(kind)) is not None:
                aids.stddev[own, : stddev.shape[1]] = stddev[chosen][aids.before[own]]
        yield rows.of_aids(aids), aids.before

    def _field_rows(self, chosen: slice, block: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A field with stamps of its own is moved out of the IMU's rows."""
        if "mag" not in self._stamps:
            return
        before = np.flatnonzero(~np.isnan(block[:, rows.MAG :]).all(axis=1))
        fields = rows.blank(len(before), rows.FIELD)
        fields[:, rows.STAMP], fields[:, rows.MAG :] = (
            self._stamps["mag"][chosen][before],
            block[before, rows.MAG :],
        )
        block[:, rows.MAG :] = np.nan
        yield fields, before


def _stddev(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """With a row for each stamp, from one number, one row or all of them."""
    try:
        stddev = np.broadcast_to(np.asarray(values, dtype=float), shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be one number, or numbers of the shape {shape}") from error
    return stddev if stddev.ndim == 2 else stddev[:, None]


def _as_floats(name: str, values: ArrayLike, shape: tuple[int, ...] | None) -> np.ndarray:
    try:
        numbers: Any = as_seconds(values) if name == "t" else values
        if hasattr(numbers, "isna"):  # pandas' own mark of a missing value is no float
            numbers = numbers.astype(float)
        array: np.ndarray = np.ma.asarray(numbers, dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if shape is None and array.ndim != 1:
        raise InputError(f"{name} must have one dimension, not the shape {array.shape}")
    if shape is not None and array.shape != shape and (array.size or shape[0]):
        raise InputError(f"{name} must have the shape {shape}, a row for each stamp, not {array.shape}")
    return array
