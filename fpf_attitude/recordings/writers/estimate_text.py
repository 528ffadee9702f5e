"""Estimates as text: CSV, and TUM trajectories."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

CSV_COLUMNS = (
    *("t", "qw", "qx", "qy", "qz"),
    *("roll_deg", "pitch_deg", "yaw_deg"),
    *("std_x_deg", "std_y_deg", "std_z_deg"),
    *("bias_x_rad_s", "bias_y_rad_s", "bias_z_rad_s"),
    "status",
)
# With wheels or GNSS these follow, each with its number of decimals.
POSE_COLUMNS = {
    **{f"velocity_{axis}_m_s": 4 for axis in "xyz"},
    **{f"odom_position_{axis}_m": 4 for axis in "xyz"},
    **{f"odom_q{axis}": 12 for axis in "wxyz"},
    **{f"position_{axis}_m": 4 for axis in "xyz"},
    **{f"position_covariance_{axes}_m2": 6 for axes in ("xx", "xy", "yy", "zz")},
    **{"origin_latitude_deg": 9, "origin_longitude_deg": 9, "origin_height_m": 4},
}


def csv_header(with_pose: bool) -> bytes:
    return (",".join([*CSV_COLUMNS, *(POSE_COLUMNS if with_pose else ())]) + "\n").encode()


def csv_rows(
    stamps_ns: np.ndarray,
    quat_xyzw: np.ndarray,
    covariance: np.ndarray,
    bias: np.ndarray,
    status: np.ndarray,
    pose: Sequence[np.ndarray] = (),
) -> bytes:
    """`pose` is empty, or has the POSE_COLUMNS."""
    deviations = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    columns = [
        _stamps(stamps_ns),
        *(_fixed(column, 12) for column in np.roll(quat_xyzw, 1, axis=1).T),
        *(_fixed(column, 6) for column in np.degrees(roll_pitch_yaw(quat_xyzw)).T),
        *(_fixed(column, 6) for column in np.degrees(deviations).T),
        *(_fixed(column, 9) for column in bias.T),
        _digits(status.astype(np.int64)),
        *map(_fixed, pose, POSE_COLUMNS.values()),
    ]
    return _join(columns, b",")


def tum_rows(stamps_ns: np.ndarray, quat_xyzw: np.ndarray, position: np.ndarray | None = None) -> bytes:
    """`t x y z qx qy qz qw`, for the rows that have an estimate. With no `position` it is zero."""
    known = np.isfinite(quat_xyzw).all(axis=1)
    if position is None:
        place = [_digits(np.zeros(known.sum(), np.int64))] * 3
    else:
        known &= np.isfinite(position).all(axis=1)
        place = [_fixed(axis, 4) for axis in position[known].T]
    return _join([_stamps(stamps_ns[known]), *place, *(_fixed(q, 12) for q in quat_xyzw[known].T)], b" ")


def roll_pitch_yaw(quat_xyzw: np.ndarray) -> np.ndarray:
    """About the fixed x, y and z axes, as in tf2. Pointing straight up or down, roll is 0."""
    x, y, z, w = quat_xyzw.T
    up, down = np.hypot(w + y, z - x), np.hypot(w - y, z + x)
    half_difference, half_sum = np.arctan2(z - x, w + y), np.arctan2(z + x, w - y)
    half_sum = np.where(down < 1e-8, half_difference, half_sum)
    half_difference = np.where(up < 1e-8, half_sum, half_difference)
    angles = np.column_stack(
        [half_sum - half_difference, 2 * np.arctan2(up, down) - np.pi / 2, half_sum + half_difference]
    )
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


# Formatting row by row would cost more than reading the bag and running the filter together. So each column
# becomes a matrix of characters, padded with NULs that are dropped at the end.


def _join(columns: Sequence[np.ndarray], separator: bytes) -> bytes:
    rows = len(columns[0])
    ends = [_constant(separator, rows)] * (len(columns) - 1) + [_constant(b"\n", rows)]
    return (
        np.hstack([part for pair in zip(columns, ends, strict=True) for part in pair])
        .tobytes()
        .translate(None, b"\0")
    )


def _constant(character: bytes, rows: int) -> np.ndarray:
    return np.full((rows, 1), ord(character), np.uint8)


def _stamps(stamps_ns: np.ndarray) -> np.ndarray:
    return _decimal(stamps_ns, 9)


def _fixed(values: np.ndarray, decimals: int) -> np.ndarray:
    known = np.abs(values) < 1e18 / 10**decimals
    text = _decimal(np.rint(np.where(known, values, 0.0) * 10**decimals).astype(np.int64), decimals)
    text[~known] = np.frombuffer(b"nan".ljust(text.shape[1], b"\0"), np.uint8)
    return text


def _decimal(scaled: np.ndarray, decimals: int) -> np.ndarray:
    digits = _digits(np.abs(scaled), decimals + 1)
    sign = (scaled < 0).astype(np.uint8)[:, None] * np.uint8(ord("-"))
    return np.hstack([sign, digits[:, :-decimals], _constant(b".", len(scaled)), digits[:, -decimals:]])


def _digits(numbers: np.ndarray, at_least: int = 1) -> np.ndarray:
    width = max(len(str(numbers.max(initial=0))), at_least)
    groups = np.empty((len(numbers), -(-width // 4)), np.uint32)
    rest = numbers
    for group in reversed(range(groups.shape[1])):
        higher = rest // 10_000
        groups[:, group], rest = _four_digits()[rest - higher * 10_000], higher
    digits = groups.view(np.uint8)[:, -width:]
    for place in range(width - at_least):
        digits[:, place] *= numbers >= 10 ** (width - 1 - place)
    return digits


@functools.cache
def _four_digits() -> np.ndarray:
    return np.frombuffer("".join(f"{number:04}" for number in range(10_000)).encode(), np.uint32)
