"""Any recording as the keywords of `estimate`."""

from __future__ import annotations

import dataclasses
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError, listening
from fpf_attitude.recordings import ReadOptions, Recording, open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.every_aid import load_with_every_aid
from fpf_attitude.recordings.interpolation import clock
from fpf_attitude.settings.calibration_file import with_calibration
from fpf_attitude.settings.keywords import as_keywords
from fpf_attitude.settings.options import Option, describe_unknown
from fpf_attitude.settings.parameter_files import load_parameters
from fpf_attitude.stream.samples import Aid, Samples

_OPTIONS = [field.name for field in dataclasses.fields(ReadOptions) if field.default is None]
_COLUMNS: dict[Aid, slice | int] = {
    Aid.SPEED: slice(4),
    Aid.GNSS_VELOCITY: slice(3),
    Aid.GNSS_FIX: slice(3),
    Aid.HEADING: 0,
}


def load(path: Path | str, params_file: Path | str | None = None, **options: Any) -> dict[str, Any]:
    """A bag, table, workbook, ULog, `.mat` or `.npz`, such that `estimate(**load(path))` runs on it.

    It holds the arrays in SI units, with any wheels, GNSS and heading, and the settings that the recording
    implies, such as its mounting. `options` are the commands' input flags, as in `imu_topic="/imu"`.
    With a ROS `params_file`, it also holds that file's settings of the estimator.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes a file's path, not a {type(path).__name__}; give arrays to estimate")
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"load: {describe_unknown(name, _OPTIONS)} Settings go to estimate")
    flags = {name: _as_flag(name, value) for name, value in options.items() if value is not None}
    try:
        with listening(_name_keywords):
            given = with_calibration(load_parameters([Path(params_file)] if params_file else []))
            first = open_recording(path, ReadOptions(**flags, base_frame=given.node.base_frame))
            recording, samples = load_with_every_aid(first, Recording.chunks)
            settings = recording.settings({"use_mag": recording.has_field} | given.estimator)
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None
    # `estimate` turns each sensor on by its array, so taking an array out turns the sensor off.
    implied = [name for name in settings if name.startswith("use_") and name not in given.estimator]
    return _arrays(samples) | {name: value for name, value in settings.items() if name not in implied}


def _as_flag(name: str, value: Any) -> Any:
    """Columns may come as a list, and by their numbers."""
    if name == "sample_rate":
        return Option(float, "").check(name, value)
    return value if isinstance(value, str) else ",".join(map(str, np.ravel(value)))


def _name_keywords(record: logging.LogRecord) -> bool:
    record.msg, record.args = as_keywords(record.getMessage()), ()
    return True


def _arrays(samples: Samples) -> dict[str, Any]:
    t = clock(samples.t, samples.arrival)
    arrays: dict[str, Any] = {"t": t, "gyro": samples.gyro, "accel": samples.accel}
    stamps = {}

    def in_rows(before: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each reading in the row of the IMU's next sample. Of several there, the last stays."""
        result = np.full((len(t) + 1, *values.shape[1:]), np.nan)
        result[before] = values
        return result[:-1]

    def add(name: str, times: np.ndarray, before: np.ndarray, values: np.ndarray) -> None:
        arrays[name] = in_rows(before, values)
        if t is samples.t and (times != t[before.clip(max=len(t) - 1)]).any():
            stamps[name] = in_rows(before, times)

    if len(samples.mag):
        add("mag", samples.mag_t, samples.mag_before, samples.mag)
    for aid, columns in _COLUMNS.items():
        if (aids := samples.with_aids([aid]).aids) and len(aids.t):
            name = "odometry" if aid == Aid.SPEED else AIDS[aid].array
            add(name, aids.t, aids.before, aids.value[:, columns])
            if np.isfinite(aids.stddev).any():
                arrays[f"{name}_stddev"] = in_rows(aids.before, aids.stddev[:, columns])
    return arrays | ({"stamps": stamps} if stamps else {})
