"""Writing sensor readings, with their truth, as a recording that `open_recording` reads back."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.messages import ABSENT, IMU, MAGNETIC_FIELD, POSE, encode
from fpf_attitude.recordings.recording import CHUNK_ROWS, to_nanoseconds
from fpf_attitude.recordings.writers.atomic import atomic_output
from fpf_attitude.recordings.writers.bag import BAG_SUFFIXES, bag_writer

_CSV_HEADER = (
    "t (s),gx (rad/s),gy (rad/s),gz (rad/s),ax (m/s^2),ay (m/s^2),az (m/s^2),mx (T),my (T),mz (T),qw,qx,qy,qz"
)
_TOPICS = {"/imu/data_raw": IMU, "/imu/mag": MAGNETIC_FIELD, "/ground_truth": POSE}


def write_recording(
    path: Path, t: np.ndarray, gyro: np.ndarray, accel: np.ndarray, mag: np.ndarray, quat_wxyz: np.ndarray
) -> None:
    """Write `.csv`, `.mcap`, `.db3` or a bag folder. A NaN row in `mag` or `quat_wxyz` is no sample."""
    suffix = path.suffix.lower()
    if suffix != ".csv" and suffix not in BAG_SUFFIXES:
        raise InputError(f"{path}: end the name with .csv, .mcap or .db3, or with no suffix for a bag folder")
    with atomic_output(path) as draft:
        if suffix == ".csv":
            table = np.column_stack([t, gyro, accel, mag, quat_wxyz])
            np.savetxt(draft, table, ["%.9f"] + ["%.12g"] * 13, ",", header=_CSV_HEADER, comments="")
            return
        with bag_writer(draft, _TOPICS) as write_rows:
            for start in range(0, len(t), CHUNK_ROWS):
                rows = slice(start, start + CHUNK_ROWS)
                stamps, xyzw = to_nanoseconds(t[rows]), np.roll(quat_wxyz[rows], -1, axis=1)
                fields = encode(MAGNETIC_FIELD, stamps, ["imu_link"], vector=mag[rows])
                imus = encode(
                    IMU, stamps, ["imu_link"], covariance=ABSENT, gyro=gyro[rows], accel=accel[rows]
                )
                messages: dict[str, Sequence[bytes | None]] = {
                    "/imu/mag": _without_gaps(fields, mag[rows]),  # first, so that its own row uses it
                    "/imu/data_raw": imus,
                    "/ground_truth": _without_gaps(encode(POSE, stamps, ["world"], xyzw=xyzw), xyzw),
                }
                write_rows(stamps, messages)


def _without_gaps(messages: list[bytes], values: np.ndarray) -> list[bytes | None]:
    return [
        None if gap else message for message, gap in zip(messages, np.isnan(values).all(axis=1), strict=True)
    ]
