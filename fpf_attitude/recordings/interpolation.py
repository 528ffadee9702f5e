"""An attitude track at other times than its own."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

# A step is a gap if it is longer than both of these.
GAP_STEPS = 3.5  # times the track's median step
GAP_SECONDS = 0.05
_SAME_TIME = 1e-6  # s


def is_attitude(quat: np.ndarray) -> np.ndarray:
    """Which rows hold a rotation, as against a gap (NaN) or an unset message (zeros)."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(np.linalg.norm(quat, axis=1) - 1.0) < 0.1


def to_rotation(quat_wxyz: np.ndarray) -> Rotation:
    return Rotation.from_quat(np.roll(quat_wxyz, -1, axis=-1))


def to_wxyz(rotation: Rotation) -> np.ndarray:
    return np.roll(rotation.as_quat(), 1, axis=-1)


def compose(left_wxyz: np.ndarray, right_wxyz: np.ndarray) -> np.ndarray:
    """The product of two tracks, or of a track and one rotation, with NaN in the gaps of either."""
    left, right = np.broadcast_arrays(np.atleast_2d(left_wxyz), np.atleast_2d(right_wxyz))
    product, known = np.full(left.shape, np.nan), is_attitude(left) & is_attitude(right)
    if known.any():
        product[known] = to_wxyz(to_rotation(left[known]) * to_rotation(right[known]))
    return product


def clock(stamps: np.ndarray, arrival: np.ndarray | None) -> np.ndarray:
    """The stamps, unless they mostly stand still and there are times of arrival."""
    frozen = np.mean(np.diff(stamps) != 0) < 0.02 if len(stamps) > 1 else not stamps.any()
    return arrival if frozen and arrival is not None else stamps


def interpolate(track_t: np.ndarray, track_wxyz: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Spherical interpolation; NaN outside the track and in its gaps."""
    if np.array_equal(track_t, t, equal_nan=True):  # the same rows, even if their stamps repeat
        return np.where(is_attitude(track_wxyz)[:, None], track_wxyz, np.nan)
    result = np.full((len(t), 4), np.nan)
    times, rows = np.unique(track_t[np.isfinite(track_t)], return_index=True)
    if len(times) < 2:
        return result
    quats = track_wxyz[np.isfinite(track_t)][rows]
    valid, steps = is_attitude(quats), np.diff(times)
    bridged = valid[:-1] & valid[1:] & (steps <= max(GAP_STEPS * np.median(steps), GAP_SECONDS))

    before = np.clip(np.searchsorted(times, t, side="right") - 1, 0, len(steps) - 1)
    inside = bridged[before] & (t >= times[0]) & (t <= times[-1])
    if inside.any():
        first = before[inside]
        start, share = to_rotation(quats[first]), (t[inside] - times[first]) / steps[first]
        turn = (start.inv() * to_rotation(quats[first + 1])).as_rotvec()
        result[inside] = to_wxyz(start * Rotation.from_rotvec(turn * share[:, None]))
    for neighbour in (before, before + 1):  # the samples on the edge of a gap are still good
        coincide = ~inside & valid[neighbour] & (np.abs(times[neighbour] - t) < _SAME_TIME)
        result[coincide] = quats[neighbour[coincide]]
    return result
