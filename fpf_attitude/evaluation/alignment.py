"""The constant offsets between a reference and an estimate: time, yaw and mounting."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.maths import so3
from fpf_attitude.recordings.interpolation import between, error_of, in_blocks, interpolate

_GRID = 0.02  # s
_WINDOW = 5  # grid steps over which a turn is measured, to average out the reference's noise
_MOST_GRID_POINTS = 2_000_000
_LEAST_CORRELATION = 0.7


def time_offset(
    t: np.ndarray, gyro: np.ndarray, reference_t: np.ndarray, reference_wxyz: np.ndarray
) -> float | None:
    """What to add to the reference's times; None if the motion does not tell.

    It matches the speed of turning, which depends neither on the frames nor on a filter.
    """
    valid = _in_sequence(t) & (np.abs(gyro) < 1e4).all(axis=1)
    t, gyro, reference_times = t[valid], gyro[valid], reference_t[_in_sequence(reference_t)]
    if min(len(t), len(reference_times)) < 2:
        return None
    grid = max(_GRID, np.ptp(t) / _MOST_GRID_POINTS, np.ptp(reference_times) / _MOST_GRID_POINTS)
    own_grid = t[0] + np.arange(0, np.ptp(t), grid)
    reference_grid = reference_times[0] + np.arange(0, np.ptp(reference_times), grid)
    if min(len(own_grid), len(reference_grid)) < 10 * _WINDOW:
        return None
    angle = np.cumsum(gyro * np.diff(t, prepend=t[0])[:, None], axis=0)

    def gyro_turns(times: np.ndarray) -> np.ndarray:
        at = np.column_stack([np.interp(times, t, axis, left=np.nan, right=np.nan) for axis in angle.T])
        return np.linalg.norm(at[_WINDOW:] - at[:-_WINDOW], axis=1)

    track = interpolate(reference_t, reference_wxyz, reference_grid)
    steps = between(track[:-_WINDOW], track[_WINDOW:])
    reference_turns = 2 * np.arctan2(np.linalg.norm(steps[:, 1:], axis=1), np.abs(steps[:, 0]))
    correlations = _sliding_correlation(gyro_turns(own_grid), reference_turns)
    if correlations.max() < _LEAST_CORRELATION:
        return None
    rough = own_grid[0] - reference_grid[0] + grid * (int(correlations.argmax()) - len(reference_turns) + 1)

    def mismatch(shift: float) -> float:
        turns = gyro_turns(reference_grid + rough + shift)
        both = np.isfinite(turns + reference_turns)
        return -np.corrcoef(turns[both], reference_turns[both])[0, 1]

    from scipy import optimize  # here, as it is slow to import and seldom needed

    return float(rough + optimize.minimize_scalar(mismatch, bounds=(-grid, grid), method="bounded").x)


def mounting(
    estimate_wxyz: np.ndarray, reference_wxyz: np.ndarray, rows: np.ndarray
) -> tuple[Rotation, bool]:
    """M such that the estimate is the reference times M, but for a yaw; and whether the motion fixes M.

    It matches the vertical as each body sees it in `rows`. If the body never tilts, a turn about the
    vertical cannot be told from a yaw offset, and the smallest M is given.
    """
    seen, expected = (in_blocks(vertical, quat)[rows] for quat in (estimate_wxyz, reference_wxyz))
    products = expected.T @ seen / len(seen)
    left, spread, right = np.linalg.svd(products)
    matrix = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    residual = 2 - 2 * np.sum(matrix * products)  # the mean squared distance between the two
    if spread[1] + spread[2] > max(4 * residual, math.radians(1.0) ** 2):
        return Rotation.from_matrix(matrix), True
    source, target = right[0], left[:, 0]
    axis = np.cross(source, target)
    angle = math.atan2(float(np.linalg.norm(axis)), source @ target)
    axis = axis if np.linalg.norm(axis) > 1e-9 else right[1]
    return Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle), False


def vertical(quat_wxyz: np.ndarray) -> np.ndarray:
    """The world's z in the body's axes."""
    unit = quat_wxyz / np.linalg.norm(quat_wxyz, axis=1, keepdims=True)
    return np.transpose(so3.unrotate(so3.of_rows(unit.T), (0.0, 0.0, 1.0)))


def yaw_offset(estimate_wxyz: np.ndarray, reference_wxyz: np.ndarray, rows: np.ndarray) -> float:
    """The turn about the world's z that brings the reference nearest to the estimate in `rows`."""
    phasors = in_blocks(lambda *both: (error_of(*both) @ (1, 0, 0, 1j)) ** 2, estimate_wxyz, reference_wxyz)
    return float(np.angle(phasors.sum(where=rows)))


def _in_sequence(t: np.ndarray) -> np.ndarray:
    """The times that rise, without the wild ones."""
    finite = np.isfinite(t)
    if finite.sum() < 2:
        return np.zeros(len(t), bool)
    reach = 100 * len(t) * np.median(np.abs(np.diff(t[finite])))
    near = np.where(np.abs(t - np.median(t[finite])) <= reach, t, -np.inf)
    return near > np.maximum.accumulate(np.concatenate([[-np.inf], near[:-1]]))


def _sliding_correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r at every lag, leaving out NaN; 0 where less than half of the shorter signal overlaps."""
    has_x, has_y = np.isfinite(first) * 1.0, np.isfinite(second) * 1.0
    x, y = np.nan_to_num(first), np.nan_to_num(second)

    def total(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        length = len(a) + len(b) - 1
        padded = 1 << length.bit_length()
        return np.fft.irfft(np.fft.rfft(a, padded) * np.fft.rfft(b[::-1], padded), padded)[:length]

    count, sum_x, sum_y = np.maximum(total(has_x, has_y), 1.0), total(x, has_y), total(has_x, y)
    variances = (total(x * x, has_y) - sum_x**2 / count) * (total(has_x, y * y) - sum_y**2 / count)
    usable = (count >= max(min(has_x.sum(), has_y.sum()) / 2, 10)) & (variances > 1e-12)
    return np.where(
        usable, (total(x, y) - sum_x * sum_y / count) / np.sqrt(np.maximum(variances, 1e-12)), 0.0
    )
