"""Small dense algebra that allocates nothing and calls no BLAS, so it stays on one thread."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel, kernel_or
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import by_numpy


@kernel_or(by_numpy.clear)
def clear(matrix: Array) -> None:
    for row in range(matrix.shape[0]):
        for col in range(matrix.shape[1]):
            matrix[row, col] = 0.0


@kernel_or(by_numpy.cholesky_if_regular)
def _by_lapack(matrix: Array, lower: Array, size: int) -> bool:
    return False


@kernel
def cholesky(matrix: Array, lower: Array, size: int) -> None:
    """Factor the leading block as L Lᵀ. `lower` may be `matrix`; its upper triangle is left as it is."""
    if _by_lapack(matrix, lower, size):
        return
    for col in range(size):
        pivot = matrix[col, col]
        # Rounding can push the pivot of a nearly singular matrix below zero.
        floor = by_numpy.LEAST_PIVOT * abs(pivot) + 1e-100
        for k in range(col):
            pivot -= lower[col, k] * lower[col, k]
        lower[col, col] = math.sqrt(max(pivot, floor))
        inverse = 1.0 / lower[col, col]
        for row in range(col + 1, size):
            total = matrix[row, col]
            for k in range(col):
                total -= lower[row, k] * lower[col, k]
            lower[row, col] = total * inverse


@kernel
def solve(lower: Array, vector: Array, size: int) -> None:
    """Replace `vector` by the x of L Lᵀ x = vector."""
    for row in range(size):
        for k in range(row):
            vector[row] -= lower[row, k] * vector[k]
        vector[row] /= lower[row, row]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            vector[row] -= lower[k, row] * vector[k]
        vector[row] /= lower[row, row]


@kernel_or(by_numpy.solve_lower)
def solve_lower(lower: Array, matrix: Array, size: int) -> None:
    """matrix ← L⁻¹ matrix"""
    for row in range(size):
        for col in range(row):
            add_scaled(matrix[row], matrix[col], -lower[row, col])
        set_scaled(matrix[row], matrix[row], 1.0 / lower[row, row])


@kernel_or(by_numpy.solve_upper)
def solve_upper(lower: Array, matrix: Array, size: int) -> None:
    """matrix ← L⁻ᵀ matrix"""
    for row in range(size - 1, -1, -1):
        for col in range(row + 1, size):
            add_scaled(matrix[row], matrix[col], -lower[col, row])
        set_scaled(matrix[row], matrix[row], 1.0 / lower[row, row])


@kernel_or(by_numpy.fill)
def fill(values: Array, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@kernel_or(by_numpy.add_scaled)
def add_scaled(target: Array, source: Array, weight: float) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel_or(by_numpy.add_combination)
def add_combination(target: Array, weights: Array, rows: Array, count: int) -> None:
    """Add the weighted sum of the first rows. Most weights are zero."""
    for row in range(count):
        if weights[row] != 0.0:
            for i in range(min(len(target), rows.shape[1])):
                target[i] += weights[row] * rows[row, i]


@kernel_or(by_numpy.multiply)
def multiply(target: Array, symmetric: Array, vector: Array) -> None:
    """target = symmetric · vector, for a size that four divides: four rows at once spare most stores."""
    fill(target, 0.0)
    for row in range(0, len(vector), 4):
        a, b, c, d = vector[row], vector[row + 1], vector[row + 2], vector[row + 3]
        if a != 0.0 or b != 0.0 or c != 0.0 or d != 0.0:
            for i in range(len(target)):
                first, second = a * symmetric[row, i] + b * symmetric[row + 1, i], c * symmetric[row + 2, i]
                target[i] += first + (second + d * symmetric[row + 3, i])


@kernel_or(by_numpy.transform)
def transform(transition: Array, covariance: Array, spare: Array, size: int) -> None:
    """P ← Φ P Φᵀ, as Φ (Φ P)ᵀ so that both products skip the zeros of Φ."""
    for row in range(size):
        fill(spare[row], 0.0)
        add_combination(spare[row], transition[row], covariance, size)
    for row in range(size):
        for col in range(row):
            spare[row, col], spare[col, row] = spare[col, row], spare[row, col]
    for row in range(size):
        fill(covariance[row], 0.0)
        add_combination(covariance[row], transition[row], spare, size)
        for col in range(row):
            covariance[col, row] = covariance[row, col]


@kernel_or(by_numpy.add_outer)
def add_outer(matrix: Array, vector: Array, weight: float) -> None:
    """matrix += weight · vector vectorᵀ"""
    for row in range(len(vector)):
        if vector[row] != 0.0:
            add_scaled(matrix[row], vector, weight * vector[row])


@kernel_or(by_numpy.set_scaled)
def set_scaled(target: Array, source: Array, weight: float) -> None:
    for i in range(len(target)):
        target[i] = weight * source[i]


@kernel_or(by_numpy.inner)
def inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel_or(by_numpy.remove_mean)
def remove_mean(values: Array) -> float:
    """Subtract the mean, and return it."""
    mean = 0.0
    for i in range(len(values)):
        mean += values[i]
    mean /= len(values)
    for i in range(len(values)):
        values[i] -= mean
    return mean


@kernel_or(by_numpy.remove_means)
def remove_means(rows: Array, totals: Array, count: int) -> None:
    """Move the mean of each of the first rows into `totals`."""
    for row in range(count):
        totals[row] += remove_mean(rows[row])


@kernel_or(by_numpy.copy_rows)
def copy_rows(target: Array, source: Array, count: int) -> None:
    for row in range(count):
        for col in range(target.shape[1]):
            target[row, col] = source[row, col]


@kernel_or(by_numpy.flatten)
def flatten(target: Array, matrix: Array) -> None:
    for row in range(matrix.shape[0]):
        for col in range(matrix.shape[1]):
            target[row * matrix.shape[1] + col] = matrix[row, col]


@kernel_or(by_numpy.add_rows)
def add_rows(target: Array, source: Array, count: int) -> None:
    for row in range(count):
        add_scaled(target[row], source[row], 1.0)


@kernel_or(by_numpy.add_product)
def add_product(target: Array, left: Array, right: Array, rows: int, cols: int) -> None:
    """target += left · right, for the leading block of `left`."""
    for row in range(rows):
        add_combination(target[row], left[row], right, cols)


@kernel_or(by_numpy.multiply_lower)
def multiply_lower(lower: Array, matrix: Array, size: int) -> None:
    """matrix ← L matrix"""
    for row in range(size - 1, -1, -1):
        set_scaled(matrix[row], matrix[row], lower[row, row])
        for col in range(row):
            add_scaled(matrix[row], matrix[col], lower[row, col])


@kernel_or(by_numpy.add_inners)
def add_inners(target: Array, rows: Array, vector: Array, weight: float, count: int) -> None:
    """target += weight · rows · vector, for the first rows."""
    for row in range(count):
        target[row] += weight * inner(rows[row], vector)


@kernel_or(by_numpy.gram)
def gram(target: Array, rows: Array, weight: float, count: int) -> None:
    """The leading block of `target` = weight · rows rowsᵀ."""
    for row in range(count):
        for col in range(row + 1):
            target[row, col] = target[col, row] = weight * inner(rows[row], rows[col])


@kernel_or(by_numpy.add_outer_of)
def add_outer_of(matrix: Array, left: Array, right: Array, weight: float, count: int) -> None:
    """The first rows of `matrix` += weight · left rightᵀ."""
    for row in range(count):
        if left[row] != 0.0:
            add_scaled(matrix[row], right, weight * left[row])
