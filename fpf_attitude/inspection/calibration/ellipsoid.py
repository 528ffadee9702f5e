"""A robust fit of an ellipsoid to points in three dimensions, or of an ellipse in two."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.optimize import least_squares

_TYPICAL_ERROR = 0.03  # of the radius; points much further off count for little
_OUTLIER = 0.2
_LEAST_ERROR = 0.004  # no real sensor fits an ellipsoid better


@dataclasses.dataclass(frozen=True)
class Ellipsoid:
    """The points x with |matrix (x − centre)| = radius. The matrix has determinant 1."""

    centre: np.ndarray
    matrix: np.ndarray
    radius: float
    residual: float  # robust standard deviation of that length, over the radius
    coverage: float  # share of all directions in which there is a point
    uncertainty: float  # standard error of the least certain combination of parameters, over the radius


def fit_ellipsoid(points: np.ndarray, *, round_only: bool = False) -> Ellipsoid | None:
    """The best fit; None if the points outline nothing. `round_only` fits a sphere or circle."""
    middle = np.median(points, axis=0)
    distance = np.linalg.norm(points - middle, axis=1)
    scale = np.percentile(distance, 90)
    if len(points) < 20 or scale <= 1e-6 * np.linalg.norm(middle):
        return None
    unit = (points - middle)[distance < 4 * scale] / scale
    size = unit.shape[1]
    stretches = _traceless_basis(size)[: 0 if round_only else None]

    def unpack(parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values, axes = np.linalg.eigh(np.tensordot(parameters[1 + size :], stretches, 1))
        return parameters[0], parameters[1 : 1 + size], axes * np.exp(np.clip(values, -3, 3)) @ axes.T

    def residuals(parameters: np.ndarray) -> np.ndarray:
        radius, centre, matrix = unpack(parameters)
        return np.linalg.norm((unit - centre) @ matrix, axis=1) - radius

    # |x|² = 2 c·x + k is linear in c and k, and gives a sphere to start from.
    linear = np.column_stack([2 * unit, np.ones(len(unit))])
    centre = np.linalg.lstsq(linear, np.sum(unit**2, axis=1), rcond=1e-3)[0][:size]
    radius = float(np.median(np.linalg.norm(unit - centre, axis=1)))
    parameters = np.concatenate([[radius], centre, np.zeros(len(stretches))])
    for loss in ("soft_l1", "cauchy"):  # the first has one minimum; the second then ignores outliers
        tolerance = _TYPICAL_ERROR * parameters[0]
        parameters = least_squares(residuals, parameters, loss=loss, f_scale=tolerance, max_nfev=40).x

    radius, centre, matrix = unpack(parameters)
    return measure(middle + scale * unit, middle + scale * centre, matrix, scale * radius, round_only)


def measure(
    points: np.ndarray, centre: np.ndarray, matrix: np.ndarray, radius: float, round_only: bool = False
) -> Ellipsoid:
    """How well the points fit this ellipsoid, and how well they alone would determine it."""
    corrected = (points - centre) @ matrix.T
    errors = np.abs(np.linalg.norm(corrected, axis=1) - radius) / radius
    residual = 1.4826 * float(np.median(errors))
    stretches = _traceless_basis(len(centre))[: 0 if round_only else None]
    coverage, dilution = _judge_directions(corrected[errors < _OUTLIER], stretches)
    return Ellipsoid(centre, matrix, radius, residual, coverage, dilution * max(residual, _LEAST_ERROR))


def _traceless_basis(size: int) -> np.ndarray:
    """Symmetric matrices that span the changes of shape at constant volume."""
    axes = np.eye(size)
    shears = [np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]) for i in range(size) for j in range(i)]
    return np.array([*shears, *(np.diag(axis - axes[-1]) for axis in axes[:-1])])


def _even_directions(size: int) -> np.ndarray:
    """36 directions round a circle, or 100 on a sphere's Fibonacci spiral."""
    if size == 2:
        angle = np.arange(36) * math.tau / 36
        return np.column_stack([np.cos(angle), np.sin(angle)])
    angle, height = np.arange(100) * math.pi * (3 - math.sqrt(5)), np.linspace(-0.99, 0.99, 100)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _judge_directions(vectors: np.ndarray, stretches: np.ndarray) -> tuple[float, float]:
    """Coverage, and how much the fit magnifies an error in the points.

    Each direction counts once, because staying longer in one averages out noise but not distortion.
    """
    cells = _even_directions(vectors.shape[1])
    sums = np.zeros_like(cells)
    np.add.at(sums, np.argmax(vectors @ cells.T, axis=1), vectors)
    seen = sums[sums.any(axis=1)]
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    jacobian = np.column_stack([np.ones(len(seen)), seen, np.einsum("ni,kij,nj->nk", seen, stretches, seen)])
    weakest = np.linalg.eigvalsh(jacobian.T @ jacobian)[0]
    return len(seen) / len(cells), 1 / math.sqrt(max(weakest, 1e-12))
