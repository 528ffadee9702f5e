"""Three-vectors as tuples, which compiled code keeps in registers."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel, kernel_or
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import by_numpy

Vec = tuple[float, float, float]

ZERO: Vec = (0.0, 0.0, 0.0)
UP: Vec = (0.0, 0.0, 1.0)


@kernel_or(by_numpy.first_three)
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
    return math.sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])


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


@kernel_or(by_numpy.transform_three)
def transform(matrix: Array, v: Vec) -> Vec:
    """The matrix's top left 3 × 3 block times v."""
    return (dot(load(matrix[0]), v), dot(load(matrix[1]), v), dot(load(matrix[2]), v))


@kernel
def mix(vectors: tuple[Vec, Vec, Vec], weights: Vec) -> Vec:
    (a, b, c), (x, y, z) = vectors, weights
    return (x * a[0] + y * b[0] + z * c[0], x * a[1] + y * b[1] + z * c[1], x * a[2] + y * b[2] + z * c[2])


@kernel
def combine(rows: Array, weights: Vec) -> Vec:
    """The weighted sum of three rows. If they are a body's axes, this takes a vector out of the body."""
    return mix((load(rows[0]), load(rows[1]), load(rows[2])), weights)


@kernel
def accumulate(total: Array, v: Vec, weight: float) -> None:
    x, y, z = load(total)
    total[0], total[1], total[2] = x + weight * v[0], y + weight * v[1], z + weight * v[2]


@kernel_or(by_numpy.accumulate_outers)
def accumulate_outers(total: Array, rows: tuple[Vec, Vec, Vec], weights: Vec) -> None:
    """Row 3j + k of `total` gains rows[j] · weights[k]."""
    for row in range(3):
        for col in range(3):
            accumulate(total[3 * row + col], rows[row], weights[col])


@kernel
def follow(smoothed: Array, v: Vec, fraction: float) -> None:
    """One step of a first-order low-pass."""
    accumulate(smoothed, subtract(v, load(smoothed)), fraction)
