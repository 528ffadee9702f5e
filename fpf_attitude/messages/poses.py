"""The numbers of the pose messages, from the estimator's output. The node and `replay` share this.

A `Row` is one row of floats, or all the rows as one array for each column. The arithmetic serves both.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.maths import so3, vec3
from fpf_attitude.stream import rows

Row = Any
Numbers = Any  # a sequence, of floats or of arrays


class Pose(NamedTuple):
    position: Numbers
    xyzw: Numbers


def in_odom(row: Row, frames: OutputFrames) -> Pose:
    """At the origin until an input has shown any motion."""
    position, quat = row[rows.ODOM_POSITION : rows.ODOM_QUAT], row[rows.ODOM_QUAT : rows.POSITION]
    return _pose(frames.odom_axes, position, quat)


def in_map(row: Row, frames: OutputFrames) -> Pose:
    """The orientation is NaN until north is known."""
    quat = so3.multiply(row[rows.TO_MAP : rows.TWIST], row[rows.ODOM_QUAT : rows.POSITION])
    return _pose(frames.world_axes, row[rows.POSITION : rows.POSITION_COVARIANCE], quat)


def odom_in_map(odom: Pose, mapped: Pose) -> Pose:
    turn = so3.multiply(_wxyz(mapped), so3.inverse(_wxyz(odom)))
    return _pose(so3.IDENTITY, vec3.subtract(mapped.position, so3.rotate(turn, odom.position)), turn)


def as_transform(pose: Pose, frames: OutputFrames) -> Pose:
    if not frames.reverses_tf:
        return pose
    back = so3.inverse(_wxyz(pose))
    return _pose(so3.IDENTITY, vec3.scale(so3.rotate(back, pose.position), -1.0), back)


def odom_covariance(row: Row, frames: OutputFrames) -> Numbers:
    xx, xy, yy, zz, x_yaw, y_yaw, roll, roll_pitch, pitch, yaw = row[rows.ODOM_VARIANCE : rows.FULL_WIDTH]
    if fixed := frames.orientation_variance:
        x_yaw, y_yaw, roll, roll_pitch, pitch, yaw = 0.0, 0.0, fixed, 0.0, fixed, fixed
    # fmt: off
    covariance = (
        xx,    xy,    0.0, 0.0,        0.0,        x_yaw,
        xy,    yy,    0.0, 0.0,        0.0,        y_yaw,
        0.0,   0.0,   zz,  0.0,        0.0,        0.0,
        0.0,   0.0,   0.0, roll,       roll_pitch, 0.0,
        0.0,   0.0,   0.0, roll_pitch, pitch,      0.0,
        x_yaw, y_yaw, 0.0, 0.0,        0.0,        yaw,
    )
    # fmt: on
    return _turned(frames.odom_axes, covariance)


def map_covariance(row: Row, frames: OutputFrames) -> Numbers:
    place, attitude = row[rows.POSITION_COVARIANCE : rows.TO_ODOM], row[rows.COVARIANCE : rows.BIAS]
    if fixed := frames.orientation_variance:
        attitude = [fixed, 0.0, 0.0, 0.0, fixed, 0.0, 0.0, 0.0, fixed]
    upper = [value for first in (0, 3, 6) for value in (*place[first : first + 3], 0.0, 0.0, 0.0)]
    lower = [value for first in (0, 3, 6) for value in (0.0, 0.0, 0.0, *attitude[first : first + 3])]
    return _turned(frames.world_axes, upper + lower)


def twist(row: Row) -> Numbers:
    """Along and about the vehicle's axes, and then the covariance."""
    covariance: list[Any] = [0.0] * 36
    covariance[::7] = [row[rows.TWIST_VARIANCE]] * 3 + [row[rows.TWIST_VARIANCE + 1]] * 3
    return [*row[rows.TWIST : rows.TWIST_VARIANCE], *covariance]


def as_columns(numbers: Numbers) -> np.ndarray:
    """For all the rows: one row of `numbers` each."""
    return np.column_stack(np.broadcast_arrays(*numbers))


def _pose(axes: so3.Quat, position: Numbers, quat: Numbers) -> Pose:
    if axes != so3.IDENTITY:
        position, quat = so3.rotate(axes, position), so3.multiply(axes, quat)
    w, x, y, z = quat
    return Pose(position, (x, y, z, w))


def _wxyz(pose: Pose) -> Any:
    x, y, z, w = pose.xyzw
    return w, x, y, z


def _turned(axes: so3.Quat, covariance: Numbers) -> Numbers:
    if axes == so3.IDENTITY:
        return covariance
    both = np.kron(np.eye(2), so3.matrix(axes))
    return np.kron(both, both) @ np.array(np.broadcast_arrays(*covariance))
