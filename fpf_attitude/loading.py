"""Any recording as the keywords of `estimate`."""

from __future__ import annotations

import dataclasses
import logging
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError, listening
from fpf_attitude.recordings import ReadOptions, Recording, open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.every_aid import load_with_every_aid
from fpf_attitude.recordings.interpolation import clock
from fpf_attitude.settings.keywords import as_keywords
from fpf_attitude.settings.options import describe_unknown
from fpf_attitude.stream.samples import Aid, Samples

_OPTIONS = [field.name for field in dataclasses.fields(ReadOptions) if field.default is None]
_WIDTHS = {Aid.SPEED: 4, Aid.GNSS_VELOCITY: 3, Aid.GNSS_FIX: 3, Aid.HEADING: 1}
_SAME_CLOCK = 2.0  # s between a reading's stamp and the IMU's, beyond which its order of arrival counts


def load(path: Path | str, **options: Any) -> dict[str, Any]:
    """A bag, table, workbook, ULog, `.mat` or `.npz`, such that `estimate(**load(path))` runs on it.

    It holds the arrays in SI units, with any wheels, GNSS and heading, and the settings that the recording
    implies, such as its mounting. `options` are the commands' input flags, as in `imu_topic="/imu"`.
    """
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"load: {describe_unknown(name, _OPTIONS)} Settings go to estimate")
    try:
        with listening(_name_keywords):
            first = open_recording(path, ReadOptions(**options))
            recording, samples = load_with_every_aid(first, Recording.chunks)
            settings = recording.settings({"use_mag": recording.has_field})
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None
    # `estimate` turns each sensor on by its array, so taking an array out turns the sensor off.
    return _arrays(samples) | {name: value for name, value in settings.items() if not name.startswith("use_")}


def _name_keywords(record: logging.LogRecord) -> bool:
    record.msg, record.args = as_keywords(record.getMessage()), ()
    return True


def _arrays(samples: Samples) -> dict[str, np.ndarray]:
    t = clock(samples.t, samples.arrival)
    arrays = {"t": t, "gyro": samples.gyro, "accel": samples.accel}
    if len(samples.mag):
        arrays["mag"] = _in_rows(t, samples.mag_t, samples.mag_before, samples.mag)
    for aid, width in _WIDTHS.items():
        if not (aids := samples.with_aids([aid]).aids) or not len(aids.t):
            continue
        name = "odometry" if aid == Aid.SPEED else AIDS[aid].array
        for key, values in ((name, aids.value), (f"{name}_stddev", aids.stddev)):
            if np.isfinite(values).any():
                in_rows = _in_rows(t, aids.t, aids.before, values[:, :width])
                arrays[key] = in_rows[:, 0] if width == 1 else in_rows
    return arrays


def _in_rows(t: np.ndarray, stamps: np.ndarray, before: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each reading in the IMU's row that is nearest to its stamp, and NaN in the other rows."""
    rows = before.clip(max=len(t) - 1)
    with np.errstate(all="ignore"):
        steps = np.diff(t)
        late, period = stamps - t[rows], np.mean(steps[(steps >= 0) & (steps < _SAME_CLOCK)])
        shift = np.nan_to_num(
            np.where(np.abs(late) < _SAME_CLOCK, np.rint(late / period), 0), posinf=0, neginf=0
        )
    result = np.full((len(t), values.shape[1]), np.nan)
    result[(rows + shift.astype(int)).clip(0, len(t) - 1)] = values
    return result
