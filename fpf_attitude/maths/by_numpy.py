"""The operations of `linalg` as NumPy has them. Uncompiled, its own loops would take ten times as long."""

from __future__ import annotations

import functools

import numpy as np

from fpf_attitude.jit.structs import Array

Three = tuple[float, float, float]

LEAST_PIVOT = 1e-14  # of its diagonal entry


@functools.cache
def _lower_triangle(size: int) -> Array:
    return np.tri(size, dtype=bool)


def _lower(matrix: Array, size: int) -> Array:
    return np.where(_lower_triangle(size), matrix[:size, :size], 0.0)


def first_three(array: Array) -> tuple[float, ...]:
    """As Python's own floats, whose arithmetic is several times as fast as that of NumPy's scalars."""
    return (array.item(0), array.item(1), array.item(2))


def transform_three(matrix: Array, v: Three) -> tuple[float, ...]:
    a, b, c = matrix[:3, :3].tolist()
    x, y, z = v
    return (a[0] * x + a[1] * y + a[2] * z, b[0] * x + b[1] * y + b[2] * z, c[0] * x + c[1] * y + c[2] * z)


def accumulate_outers(total: Array, rows: tuple[Three, Three, Three], weights: Three) -> None:
    total += (np.array(rows)[:, None] * np.array(weights)[:, None]).reshape(9, 3)


def first_four(array: Array) -> tuple[float, ...]:
    return (array.item(0), array.item(1), array.item(2), array.item(3))


def fill(values: Array, value: float) -> None:
    values.fill(value)


def clear(matrix: Array) -> None:
    matrix.fill(0.0)


def cholesky_if_regular(matrix: Array, lower: Array, size: int) -> bool:
    try:
        factor = np.linalg.cholesky(matrix[:size, :size])
    except np.linalg.LinAlgError:
        return False
    if not (factor.diagonal() ** 2 > LEAST_PIVOT * matrix.diagonal()[:size] + 1e-100).all():
        return False
    np.copyto(lower[:size, :size], factor, where=_lower_triangle(size))
    return True


def solve_lower(lower: Array, matrix: Array, size: int) -> None:
    # Reversed it is upper triangular, so no pivoting mixes rows of very different sizes.
    matrix[:size] = np.linalg.solve(_lower(lower, size)[::-1, ::-1], matrix[:size][::-1])[::-1]


def solve_upper(lower: Array, matrix: Array, size: int) -> None:
    matrix[:size] = np.linalg.solve(_lower(lower, size).T, matrix[:size])


def add_scaled(target: Array, source: Array, weight: float) -> None:
    target += weight * source[: len(target)]


def set_scaled(target: Array, source: Array, weight: float) -> None:
    np.multiply(source[: len(target)], weight, target)


def inner(a: Array, b: Array) -> float:
    return float(a.dot(b[: len(a)]))


def remove_mean(values: Array) -> float:
    mean = float(np.add.reduce(values)) / len(values)
    values -= mean
    return mean


def remove_means(rows: Array, totals: Array, count: int) -> None:
    means = np.add.reduce(rows[:count], 1) / rows.shape[1]
    rows[:count] -= means[:, None]
    totals[:count] += means


def copy_rows(target: Array, source: Array, count: int) -> None:
    target[:count] = source[:count]


def flatten(target: Array, matrix: Array) -> None:
    target[: matrix.size] = matrix.ravel()


def add_rows(target: Array, source: Array, count: int) -> None:
    target[:count] += source[:count]


def add_combination(target: Array, weights: Array, rows: Array, count: int) -> None:
    target[: rows.shape[1]] += weights[:count].dot(rows[:count, : len(target)])


def add_product(target: Array, left: Array, right: Array, rows: int, cols: int) -> None:
    target[:rows] += left[:rows, :cols].dot(right[:cols])


def multiply(target: Array, symmetric: Array, vector: Array) -> None:
    target[:] = vector.dot(symmetric[: len(vector), : len(target)])


def multiply_six(matrix: Array, rows: Array, products: Array) -> None:
    products[:6] = rows[:6].dot(matrix.T)


def multiply_lower(lower: Array, matrix: Array, size: int) -> None:
    matrix[:size] = _lower(lower, size).dot(matrix[:size])


def add_inners(target: Array, rows: Array, vector: Array, weight: float, count: int) -> None:
    target[:count] += weight * rows[:count].dot(vector)


def gram(target: Array, rows: Array, weight: float, count: int) -> None:
    chosen = rows[:count]
    target[:count, :count] = weight * chosen.dot(chosen.T)


def transform(transition: Array, covariance: Array, spare: Array, size: int) -> None:
    moving = transition[:size, :size]
    moved = moving.dot(covariance[:size, :size]).dot(moving.T)
    covariance[:size] = 0.0
    covariance[:size, :size] = np.where(_lower_triangle(size), moved, moved.T)


def add_outer(matrix: Array, vector: Array, weight: float) -> None:
    matrix[: len(vector)] += (weight * vector)[:, None] * vector[: matrix.shape[1]]


def add_outer_of(matrix: Array, left: Array, right: Array, weight: float, count: int) -> None:
    matrix[:count] += (weight * left[:count])[:, None] * right
