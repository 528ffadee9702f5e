"""Three-vectors as tuples, which compiled code keeps in registers."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array

Vec = tuple[float, float, float]

ZERO: Vec = (0.0, 0.0, 0.0)
UP: Vec = (0.0, 0.0, 1.0)


@kernel
def load(array: Array) -> Vec:
    return (array[0], array[1], array[2])


@kernel
def store(array: Array, v: Vec) -> None:
    array[0], array[1], array[2] = v


@kernel
def column(matrix: Array, index: int) -> Vec:
    return (matrix[0, index], matrix[1, index], matrix[2, index])


@kernel
def set_column(matrix: Array, index: int, v: Vec) -> None:
    matrix[0, index], matrix[1, index], matrix[2, index] = v


@kernel
def axis(index: int) -> Vec:
    return (1.0 * (index == 0), 1.0 * (index == 1), 1.0 * (index == 2))


@kernel
def add(a: Vec, b: Vec, weight: float) -> Vec:
    """a + weight · b"""
    return (a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2])


@kernel
def subtract(a: Vec, b: Vec) -> Vec:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


@kernel
def scale(v: Vec, factor: float) -> Vec:
    return (factor * v[0], factor * v[1], factor * v[2])


@kernel
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec, b: Vec) -> Vec:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@kernel
def norm(v: Vec) -> float:
    return math.sqrt(dot(v, v))


@kernel
def unit(v: Vec) -> Vec:
    """The direction of v; a zero vector stays zero."""
    return scale(v, 1.0 / max(norm(v), 1e-150))


@kernel
def angle(a: Vec, b: Vec) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@kernel
def perpendicular(v: Vec) -> Vec:
    """Some unit vector at right angles to v."""
    return unit(cross(v, axis(0 if abs(v[0]) < abs(v[1]) else 1)))


@kernel
def transform(matrix: Array, v: Vec) -> Vec:
    """The matrix's top left 3 × 3 block times v."""
    return (
        matrix[0, 0] * v[0] + matrix[0, 1] * v[1] + matrix[0, 2] * v[2],
        matrix[1, 0] * v[0] + matrix[1, 1] * v[1] + matrix[1, 2] * v[2],
        matrix[2, 0] * v[0] + matrix[2, 1] * v[1] + matrix[2, 2] * v[2],
    )


@kernel
def combine(rows: Array, weights: Vec) -> Vec:
    """The weighted sum of three rows. If they are a body's axes, this takes a vector out of the body."""
    return add(add(scale(load(rows[0]), weights[0]), load(rows[1]), weights[1]), load(rows[2]), weights[2])


@kernel
def accumulate(total: Array, v: Vec, weight: float) -> None:
    store(total, add(load(total), v, weight))


@kernel
def follow(smoothed: Array, v: Vec, fraction: float) -> None:
    """One step of a first-order low-pass."""
    accumulate(smoothed, subtract(v, load(smoothed)), fraction)
