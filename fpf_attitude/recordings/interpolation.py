"""Attitude tracks with gaps: their products, and their values at other times than their own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.maths import so3

# A step is a gap if it is longer than both of these.
GAP_STEPS = 3.5  # times the track's median step
GAP_SECONDS = 0.05
_SAME_TIME = 1e-6  # s
_CONJUGATE = (1.0, -1.0, -1.0, -1.0)
_BLOCK = 16384  # rows


def in_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """`function(*arrays)` for a function of each row alone, without temporaries as long as the arrays."""
    first = function(*(array[:_BLOCK] for array in arrays))
    result = np.empty((len(arrays[0]), *first.shape[1:]), first.dtype)
    result[:_BLOCK] = first
    for start in range(_BLOCK, len(result), _BLOCK):
        result[start : start + _BLOCK] = function(*(array[start : start + _BLOCK] for array in arrays))
    return result


def is_attitude(quat: np.ndarray) -> np.ndarray:
    """Which rows hold a rotation, as against a gap (NaN) or an unset message (zeros)."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(np.sqrt(np.einsum("ij,ij->i", quat, quat)) - 1.0) < 0.1


def to_rotation(quat_wxyz: np.ndarray) -> Rotation:
    return Rotation.from_quat(np.roll(quat_wxyz, -1, axis=-1))


def to_wxyz(rotation: Rotation) -> np.ndarray:
    return np.roll(rotation.as_quat(), 1, axis=-1)


def compose(left_wxyz: np.ndarray, right_wxyz: np.ndarray) -> np.ndarray:
    """The product of two tracks, or of a track and one rotation, with NaN in the gaps of either."""
    return in_blocks(_product, *np.broadcast_arrays(np.atleast_2d(left_wxyz), np.atleast_2d(right_wxyz)))


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        product = np.array(so3.multiply(tuple(left.T), tuple(right.T)))
        product /= np.where(is_attitude(left) & is_attitude(right), np.linalg.norm(product, axis=0), np.nan)
    return product.T


def between(start_wxyz: np.ndarray, end_wxyz: np.ndarray) -> np.ndarray:
    """The turn from one track to the other, about the body's axes."""
    return compose(start_wxyz * _CONJUGATE, end_wxyz)


def error_of(estimate_wxyz: np.ndarray, truth_wxyz: np.ndarray) -> np.ndarray:
    """estimate * inverse(truth): the same turn from the truth, about the world's axes."""
    return compose(estimate_wxyz, truth_wxyz * _CONJUGATE)


def clock(stamps: np.ndarray, arrival: np.ndarray | None) -> np.ndarray:
    """The stamps, unless they mostly stand still and there are times of arrival."""
    frozen = np.mean(np.diff(stamps) != 0) < 0.02 if len(stamps) > 1 else not stamps.any()
    return arrival if frozen and arrival is not None else stamps


def interpolate(track_t: np.ndarray, track_wxyz: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Spherical interpolation; NaN outside the track and in its gaps."""
    if np.array_equal(track_t, t, equal_nan=True):  # the same rows, even if their stamps repeat
        return np.where(is_attitude(track_wxyz)[:, None], track_wxyz, np.nan)
    times, rows = np.unique(track_t, return_index=True)
    times, rows = times[np.isfinite(times)], rows[np.isfinite(times)]
    if len(times) < 2:
        return np.full((len(t), 4), np.nan)
    valid, steps = is_attitude(track_wxyz)[rows], np.diff(times)
    bridged = valid[:-1] & valid[1:] & (steps <= max(GAP_STEPS * np.median(steps), GAP_SECONDS))

    def at(t: np.ndarray) -> np.ndarray:
        result = np.full((len(t), 4), np.nan)
        before = np.clip(np.searchsorted(times, t, side="right") - 1, 0, len(steps) - 1)
        inside = bridged[before] & (t >= times[0]) & (t <= times[-1])
        if inside.any():
            first = before[inside]
            start, share = track_wxyz[rows[first]], (t[inside] - times[first]) / steps[first]
            turn = to_rotation(between(start, track_wxyz[rows[first + 1]])).as_rotvec()
            result[inside] = compose(start, to_wxyz(Rotation.from_rotvec(turn * share[:, None])))
        for neighbour in (before, before + 1):  # the samples on the edge of a gap are still good
            coincide = ~inside & valid[neighbour] & (np.abs(times[neighbour] - t) < _SAME_TIME)
            result[coincide] = track_wxyz[rows[neighbour[coincide]]]
        return result

    return in_blocks(at, t)


def interpolate_position(track_t: np.ndarray, track: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Along straight lines; NaN outside the track."""
    times, rows = np.unique(track_t, return_index=True)
    return np.column_stack([np.interp(t, times, axis[rows], np.nan, np.nan) for axis in track.T])
