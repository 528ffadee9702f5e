"""Estimates as text: CSV, and TUM trajectories."""

from __future__ import annotations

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
    timed: np.ndarray | bool = True,
) -> bytes:
    """`pose` is empty, or has the POSE_COLUMNS. A row that is not `timed` has nan for its stamp."""
    deviations = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    columns = [
        (np.roll(quat_xyzw, 1, axis=1), 12),
        (np.degrees(roll_pitch_yaw(quat_xyzw)), 6),
        (np.degrees(deviations), 6),
        (bias, 9),
        (status[:, None], 0),
        *((values[:, None], decimals) for values, decimals in zip(pose, POSE_COLUMNS.values(), strict=False)),
    ]
    return _text(stamps_ns, timed, columns, b",")


def tum_rows(stamps_ns: np.ndarray, quat_xyzw: np.ndarray, position: np.ndarray | None = None) -> bytes:
    """`t x y z qx qy qz qw`, for the rows that have an estimate. With no `position` it is zero."""
    known = np.isfinite(quat_xyzw).all(axis=1)
    place = np.zeros((known.sum(), 3)), 0
    if position is not None:
        known &= np.isfinite(position).all(axis=1)
        place = position[known], 4
    return _text(stamps_ns[known], True, [place, (quat_xyzw[known], 12)], b" ")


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


def _text(
    stamps_ns: np.ndarray,
    timed: np.ndarray | bool,
    columns: Sequence[tuple[np.ndarray, int]],
    separator: bytes,
) -> bytes:
    """Each group of columns comes with its number of decimals."""
    seconds, nanoseconds = np.divmod(np.abs(stamps_ns), 10**9)  # apart, as no float holds both
    table = [np.where(timed, np.copysign(seconds, stamps_ns), np.nan), nanoseconds]
    formats = [b"%.0f.%09d"]
    for values, decimals in columns:
        known = np.where(np.abs(values) < 1e18 / 10**decimals, values, np.nan)
        table.append(np.round(known, decimals) + 0.0)  # which makes -0.0 a plain zero
        formats += [b"%%.%df" % decimals] * values.shape[1]
    lines = (separator.join(formats) + b"\n") * len(stamps_ns)
    return (lines % tuple(np.column_stack(table).ravel().tolist())).replace(b"nan.000000000", b"nan")
