"""How far an estimate is from its reference. Angles are in radians, and NaN wherever either is missing."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.recordings.interpolation import is_attitude, to_rotation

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
    known = is_attitude(estimate_wxyz) & is_attitude(truth_wxyz)
    quat, vector = np.full((len(known), 4), np.nan), np.full((len(known), 3), np.nan)
    if known.any():
        error = to_rotation(estimate_wxyz[known]) * to_rotation(truth_wxyz[known]).inv()
        quat[known], vector[known] = error.as_quat(), error.as_rotvec()
    x, y, z, w = np.abs(quat.T)
    return Errors(
        total=np.linalg.norm(vector, axis=1),
        heading=2 * np.arctan2(z, w),
        inclination=2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)),
        vector=vector,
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
