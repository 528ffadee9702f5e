"""How far an estimate is from its reference. Angles are in radians, and NaN wherever either is missing."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.recordings.interpolation import error_of

NEES_3_SIGMA = 14.16  # chi-square with three degrees of freedom, at 99.73%
CONVERGED_DEGREES = 5.0
CONVERGED_HOLD = 2.0  # s


@dataclasses.dataclass(frozen=True)
class Errors:
    """The error estimate * inverse(truth), split as in BROAD."""

    total: np.ndarray  # (n,)
    heading: np.ndarray
    inclination: np.ndarray
    vector: np.ndarray  # (n, 3) rotation vector about the world's axes, like the covariance


def attitude_errors(estimate_wxyz: np.ndarray, truth_wxyz: np.ndarray) -> Errors:
    quat = error_of(estimate_wxyz, truth_wxyz)
    w, x, y, z = np.abs(quat.T)
    half_sine = np.sqrt(x * x + y * y + z * z)
    total = 2 * np.arctan2(half_sine, w)
    return Errors(
        total=total,
        heading=2 * np.arctan2(z, w),
        inclination=2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)),
        vector=quat[:, 1:] * np.copysign(total / np.maximum(half_sine, 1e-300), quat[:, 0])[:, None],
    )


def rmse(errors: np.ndarray) -> float:
    """Over the samples that have an error; NaN if none has."""
    known = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(known**2))) if known.size else math.nan


def nees(error_vector: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The normalised estimation error squared, eᵀ P⁻¹ e."""
    known = np.isfinite(error_vector).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2))
    result = np.full(len(known), np.nan)
    error = error_vector[known]
    result[known] = np.sum(error * np.linalg.solve(covariance[known], error[..., None])[..., 0], axis=1)
    return result


def coverage(nees_values: np.ndarray) -> float:
    """The share of samples whose truth lies inside the 3σ ellipsoid."""
    known = nees_values[np.isfinite(nees_values)]
    return float(np.mean(known < NEES_3_SIGMA)) if known.size else math.nan


def convergence_time(t: np.ndarray, errors: np.ndarray) -> float:
    """Time from the first error until it stays under CONVERGED_DEGREES for CONVERGED_HOLD."""
    known = np.isfinite(errors)
    t, small = t[known], np.degrees(errors[known]) < CONVERGED_DEGREES
    edges = np.flatnonzero(np.diff(small, prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        if t[end - 1] - t[first] >= CONVERGED_HOLD or small.all():
            return float(t[first] - t[0])
    return math.nan
