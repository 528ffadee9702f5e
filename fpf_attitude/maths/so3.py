"""Rotations as Hamilton quaternions, in tuples ordered w, x, y, z."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.jit.compiler import kernel, kernel_or
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import by_numpy, lanes, vec3
from fpf_attitude.maths.vec3 import Vec

Quat = tuple[float, float, float, float]

IDENTITY: Quat = (1.0, 0.0, 0.0, 0.0)


@kernel_or(by_numpy.first_four)
def load(array: Array) -> Quat:
    return (array[0], array[1], array[2], array[3])


def of_rows(array: Array) -> Quat:
    """Many at once, for the functions that do not branch. They are the columns of `array`."""
    return (array[0], array[1], array[2], array[3])


@kernel
def store(array: Array, q: Quat) -> None:
    array[0], array[1], array[2], array[3] = q


@kernel
def column(array: Array, index: int) -> Quat:
    return (array[0, index], array[1, index], array[2, index], array[3, index])


@kernel
def set_column(array: Array, index: int, q: Quat) -> None:
    array[0, index], array[1, index], array[2, index], array[3, index] = q


@kernel
def dot(p: Quat, q: Quat) -> float:
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] + p[3] * q[3]


@kernel
def normalise(q: Quat) -> Quat:
    inverse_length = 1.0 / math.sqrt(max(dot(q, q), 1e-300))
    return (q[0] * inverse_length, q[1] * inverse_length, q[2] * inverse_length, q[3] * inverse_length)


@kernel
def multiply(p: Quat, q: Quat) -> Quat:
    pw, px, py, pz = p
    qw, qx, qy, qz = q
    return (
        pw * qw - px * qx - py * qy - pz * qz,
        pw * qx + px * qw + py * qz - pz * qy,
        pw * qy - px * qz + py * qw + pz * qx,
        pw * qz + px * qy - py * qx + pz * qw,
    )


@kernel
def midway(p: Quat, q: Quat) -> Quat:
    return normalise((p[0] + q[0], p[1] + q[1], p[2] + q[2], p[3] + q[3]))


@kernel
def interpolate(p: Quat, q: Quat, share: float) -> Quat:
    """Along the shorter chord, which for a small angle is as good as the arc."""
    a, b = 1.0 - share, math.copysign(share, dot(p, q))
    return normalise((a * p[0] + b * q[0], a * p[1] + b * q[1], a * p[2] + b * q[2], a * p[3] + b * q[3]))


@kernel
def inverse(q: Quat) -> Quat:
    return (q[0], -q[1], -q[2], -q[3])


@kernel
def rotate(q: Quat, v: Vec) -> Vec:
    """R v"""
    imaginary = (q[1], q[2], q[3])
    turned = vec3.cross(imaginary, v)
    return vec3.add(vec3.add(v, turned, 2.0 * q[0]), vec3.cross(imaginary, turned), 2.0)


@kernel
def unrotate(q: Quat, v: Vec) -> Vec:
    """Rᵀ v"""
    return rotate(inverse(q), v)


@kernel
def columns(q: Quat) -> tuple[Vec, Vec, Vec]:
    """The columns of R: the body's axes in the world."""
    w, x, y, z = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)),
        (2.0 * (x * y - w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z + w * x)),
        (2.0 * (x * z + w * y), 2.0 * (y * z - w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


def matrix(q: Quat) -> Array:
    """R, for code outside the kernels."""
    return np.transpose(columns(q))


@kernel
def exp(rotation_vector: Vec) -> Quat:
    x, y, z = rotation_vector
    s = 0.25 * (x * x + y * y + z * z)  # the half angle, squared
    if s < 4e-3:
        # The series is exact to rounding here, avoids 0/0, and is several times faster.
        w = 1.0 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s / 40320)))
        k = 0.5 * (1.0 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s / 362880))))
    else:
        half = math.sqrt(s)
        w = math.cos(half)
        k = 0.5 * math.sin(half) / half
    return (w, k * x, k * y, k * z)


@kernel
def log(q: Quat) -> Vec:
    """The rotation vector of q or -q, no longer than π."""
    w, x, y, z = q
    s = x * x + y * y + z * z  # the half angle's sine, squared
    if s < 1e-3:
        # asin(√s) / √s, exact to rounding here.
        k = 1.0 + s * (1 / 6 + s * (3 / 40 + s * (15 / 336 + s * (105 / 3456))))
    else:
        sine = math.sqrt(s)
        k = math.atan2(sine, abs(w)) / sine
    return vec3.scale((x, y, z), math.copysign(2.0 * k, w))


@kernel
def from_mrp(mrp: Vec) -> Quat:
    """From modified Rodrigues parameters scaled by four, which equal the rotation vector when small."""
    s = vec3.dot(mrp, mrp)
    k = 8.0 / (16.0 + s)
    return ((16.0 - s) / (16.0 + s), k * mrp[0], k * mrp[1], k * mrp[2])


@kernel
def split(q: Quat) -> Vec:
    """q = Rz(twist) · tilt, as the tilt's x and y and the twist, each in the measure of `from_mrp`."""
    w, x, y, z = q
    upright = lanes.sqrt(w * w + z * z + 1e-200)
    k = 4.0 / (upright * (1.0 + upright))
    return (k * (w * x + z * y), k * (w * y - z * x), 4.0 * z / lanes.copysign(upright + abs(w), w))


@kernel
def between(source: Vec, target: Vec) -> Quat:
    """The shortest rotation that takes one direction to another."""
    normal = vec3.cross(vec3.unit(source), vec3.unit(target))
    # Parallel or opposite directions leave the axis open.
    axis = vec3.unit(normal) if vec3.norm(normal) > 1e-12 else vec3.perpendicular(source)
    return exp(vec3.scale(axis, vec3.angle(source, target)))


@kernel
def angle_about(axis: Vec, source: Vec, target: Vec) -> float:
    """The turn about a unit axis that brings `source` nearest to `target`."""
    across = vec3.dot(source, target) - vec3.dot(source, axis) * vec3.dot(target, axis)
    return math.atan2(vec3.dot(axis, vec3.cross(source, target)), across)


@kernel
def about_z(angle: float) -> Quat:
    return exp((0.0, 0.0, angle))


@kernel
def yaw(q: Quat) -> float:
    """The azimuth of the x axis."""
    w, x, y, z = q
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def roll_pitch_yaw(q: Quat) -> Vec:
    w, x, y, z = q
    pitch = math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z))))
    return math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)), pitch, yaw(q)


@kernel
def twist(q: Quat) -> float:
    """The part of q that turns about z, as an angle."""
    return wrap(2.0 * math.atan2(q[3], q[0]))


@kernel
def wrap(angle: float) -> float:
    """The same angle, within ±π."""
    return angle - 2.0 * math.pi * np.floor(angle / (2.0 * math.pi) + 0.5)


@kernel
def rotate_covariance(q: Quat, source: Array, target: Array) -> None:
    """R P Rᵀ of the top left 3 × 3 block. `target` may be `source`."""
    rows = columns(inverse(q))
    mapped = (
        vec3.transform(source, rows[0]),
        vec3.transform(source, rows[1]),
        vec3.transform(source, rows[2]),
    )
    for row in range(3):
        for col in range(row + 1):
            target[row, col] = target[col, row] = vec3.dot(rows[row], mapped[col])


@kernel
def principal_axes(covariance: Array, diagonal: Array) -> Quat:
    """The R for which Rᵀ P R is diagonal, by Jacobi's rotations. That product goes into `diagonal`."""
    axes = IDENTITY
    rotate_covariance(axes, covariance, diagonal)
    for step in range(15):
        first, second = (step + 1) % 3, (step + 2) % 3
        gap = diagonal[first, first] - diagonal[second, second]
        angle = 0.5 * math.atan2(math.copysign(2.0, gap) * diagonal[first, second], abs(gap))
        axes = multiply(axes, exp(vec3.scale(vec3.axis(step % 3), angle)))
        rotate_covariance(inverse(axes), covariance, diagonal)
    return axes
