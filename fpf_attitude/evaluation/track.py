"""The way that the vehicle went, seen from above, and its distance from a reference's."""

from __future__ import annotations

import dataclasses

import numpy as np

from fpf_attitude.maths import so3
from fpf_attitude.stream.result import Result

DRAWN_POINTS = 2000


@dataclasses.dataclass(frozen=True)
class Track:
    """Places are x + iy in m, thinned for drawing."""

    follows_fixes: bool  # or else it is dead reckoning
    places: np.ndarray
    reference: np.ndarray | None = None  # moved onto them
    rmse: float = np.nan


def track_of(result: Result, world_axes: so3.Quat, reference: np.ndarray | None) -> Track | None:
    """`reference` is (n, 3) in the published axes. Its origin and north are its own, so they are fitted."""
    follows_fixes = bool(np.isfinite(result.position).any())
    places = _level(result.position if follows_fixes else result.odom_position)
    rows = np.flatnonzero(np.isfinite(places))
    if not len(rows):
        return None
    drawn = rows[:: len(rows) // DRAWN_POINTS + 1]
    theirs = np.full(len(places), np.nan) if reference is None else _level(reference @ so3.matrix(world_axes))
    both = rows[np.isfinite(theirs[rows])]
    if len(both) < 2 or (theirs[both] == theirs[both[0]]).all():  # a pose that holds no position
        return Track(follows_fixes, places[drawn])
    theirs = theirs - theirs[both].mean()
    theirs = places[both].mean() + theirs * np.exp(1j * np.angle(np.vdot(theirs[both], places[both])))
    rmse = float(np.sqrt(np.mean(np.abs(places[both] - theirs[both]) ** 2)))
    return Track(follows_fixes, places[drawn], theirs[drawn], rmse)


def _level(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, 0] + 1j * vectors[:, 1]
