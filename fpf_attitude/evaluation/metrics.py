"""How far an estimate is from its reference. Angles are in radians, and NaN wherever either is missing."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.recordings.interpolation import error_of, in_blocks

NEES_3_SIGMA = 14.16  # chi-square with three degrees of freedom, at 99.73%
CONVERGED_DEGREES = 5.0
CONVERGED_HOLD = 2.0  # s
DRIFT_FROM = 3.0  # s, so that the filter has settled
LARGE_OFFSET = 10.0  # ° of yaw
_STEADY = 4.0  # ° from its mean, within which a steady offset stays


@dataclasses.dataclass(frozen=True)
class Errors:
    """The error estimate * inverse(truth), split as in BROAD."""

    total: np.ndarray  # (n,)
    heading: np.ndarray
    inclination: np.ndarray
    vector: np.ndarray  # (n, 3) rotation vector about the world's axes, like the covariance


@dataclasses.dataclass(frozen=True)
class HeadingError:
    """In degrees, split into what an arbitrary origin of yaw would explain and what it would not."""

    rmse: float
    offset: float  # the mean
    spread: float  # RMS about the mean
    reach: float  # from the mean, but for one sample in a hundred
    first: float
    drift: float  # RMS change from the first

    @property
    def is_mostly_offset(self) -> bool:
        return abs(self.offset) > max(LARGE_OFFSET, 3 * self.spread)

    @property
    def is_steady(self) -> bool:
        return self.reach < min(_STEADY, abs(self.offset) / 4)

    def figures(self, has_north: bool, without_offset: bool = False) -> dict[str, float]:
        if not has_north:
            return {"heading_drift_deg": self.drift, "heading_origin_deg": self.first}
        if without_offset:
            return {"heading_error_deg": self.spread, "heading_origin_deg": self.offset}
        return {"heading_error_deg": self.rmse, "heading_origin_deg": 0.0}


def heading_error(signed: np.ndarray, start: int = 1) -> HeadingError:
    """From the errors in order of time. The median of the first `start` stands for the first."""
    offset, first = np.arctan2(np.sin(signed).sum(), np.cos(signed).sum()), np.median(signed[:start])
    apart, drift = np.abs(wrapped(signed - offset)), rmse(np.unwrap(signed) - first)
    figures = rmse(wrapped(signed)), offset, rmse(apart), np.quantile(apart, 0.99), first, drift
    return HeadingError(*np.degrees(figures).tolist())


def wrapped(angles: np.ndarray, lowest: float | np.ndarray = -np.pi) -> np.ndarray:
    return angles - 2 * np.pi * np.floor((angles - lowest) / (2 * np.pi))


def attitude_errors(estimate_wxyz: np.ndarray, truth_wxyz: np.ndarray) -> Errors:
    parts = in_blocks(_error_parts, *np.broadcast_arrays(np.atleast_2d(estimate_wxyz), truth_wxyz))
    return Errors(parts[:, 0], parts[:, 1], parts[:, 2], parts[:, 3:])


def _error_parts(estimate_wxyz: np.ndarray, truth_wxyz: np.ndarray) -> np.ndarray:
    quat = error_of(estimate_wxyz, truth_wxyz)
    w, x, y, z = np.abs(quat.T)
    half_sine = np.sqrt(x * x + y * y + z * z)
    total = 2 * np.arctan2(half_sine, w)
    heading, inclination = 2 * np.arctan2(z, w), 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    vector = quat[:, 1:] * np.copysign(total / np.maximum(half_sine, 1e-300), quat[:, 0])[:, None]
    return np.column_stack([total, heading, inclination, vector])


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
