"""The way that the vehicle went, seen from above, and its distance from a reference's."""

from __future__ import annotations

import dataclasses

import numpy as np

from fpf_attitude.evaluation.metrics import rmse
from fpf_attitude.evaluation.trial import Spooled
from fpf_attitude.maths import so3

DRAWN_POINTS = 2000


@dataclasses.dataclass(frozen=True)
class Track:
    """Places are x + iy in m, thinned for drawing."""

    follows_fixes: bool  # or else it is dead reckoning
    places: np.ndarray
    reference: np.ndarray | None = None  # moved onto them
    rmse: float = np.nan


def track_of(
    places: np.ndarray, follows_fixes: bool, world_axes: so3.Quat, reference: Spooled | None
) -> Track | None:
    """`reference` gives (n, 3) in the published axes. Its origin and north are its own, and are fitted."""
    rows = np.flatnonzero(np.isfinite(places))
    if not len(rows):
        return None
    drawn = rows[:: len(rows) // DRAWN_POINTS + 1]
    theirs = np.zeros(len(places)) if reference is None else level(reference() @ so3.matrix(world_axes))
    both = np.isfinite(places) & np.isfinite(theirs)
    if (theirs[both] == theirs[both.argmax()]).all():  # no reference, or a pose that holds no position
        return Track(follows_fixes, places[drawn])
    theirs -= theirs[both].mean()
    theirs *= np.exp(1j * np.angle(np.vdot(theirs[both], places[both])))
    theirs += places[both].mean()
    return Track(follows_fixes, places[drawn], theirs[drawn], rmse(np.abs(places - theirs)))


def level(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, 0] + 1j * vectors[:, 1]
