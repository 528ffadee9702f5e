"""The vehicle's velocity along its own axes, as each aid shows it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from fpf_attitude.inspection.readings import Readings
from fpf_attitude.maths.earth import EQUATOR
from fpf_attitude.messages.aids import NOWHERE
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.stream.samples import Aid

_FEWEST = 10  # readings
_LARGEST = 1e5  # beyond any speed in any unit
_FIX_STEP, _FIX_SPAN = 0.1, 10  # s, and so many of them between two places


@dataclasses.dataclass(frozen=True)
class Speeds:
    """GNSS gives only a speed, which is taken to be forwards."""

    aid: Aid
    t: np.ndarray  # (k,) on the clock of `Readings`
    velocity: np.ndarray  # (k, 3) forward, left and up

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(times, self.t, axis) for axis in self.velocity.T], axis=-1)

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Whether each lies between two readings that are not far apart."""
        after = np.searchsorted(self.t, times)
        return np.diff(self.t, prepend=-np.inf, append=np.inf)[after] < SILENCE

    def mostly_reverses(self) -> bool:
        forward = self.velocity[:, 0]
        return bool(forward.sum() < -0.8 * np.linalg.norm(self.velocity, axis=1).sum())


def speeds_of(readings: Readings) -> Iterator[Speeds]:
    aids = readings.aids
    for aid in (Aid.SPEED, Aid.GNSS_VELOCITY, Aid.GNSS_FIX):
        sound = (np.abs(aids.value[:, : 1 if aid is Aid.SPEED else 2]) < _LARGEST).all(axis=1)
        sound &= aid is not Aid.GNSS_FIX or (aids.value[:, :2] != NOWHERE).any(axis=1)
        rows = np.flatnonzero((aids.kind == aid) & sound)
        t, first = np.unique(aids.t[rows], return_index=True)
        values = aids.value[rows[first], :3]
        if len(t) < _FEWEST:
            continue
        if aid is Aid.SPEED:
            yield Speeds(aid, t, np.where(np.abs(values) < _LARGEST, values, 0.0))
        elif aid is Aid.GNSS_VELOCITY:
            yield Speeds(aid, t, np.outer(np.hypot(values[:, 0], values[:, 1]), (1.0, 0.0, 0.0)))
        elif t[-1] - t[0] > _FEWEST * _FIX_STEP * _FIX_SPAN:
            yield _between_fixes(t, np.radians(values[:, :2]))


def _between_fixes(t: np.ndarray, angles: np.ndarray) -> Speeds:
    east = np.unwrap(angles[:, 1]) * math.cos(np.median(angles[:, 0]))
    track = Speeds(Aid.GNSS_FIX, t, EQUATOR * np.column_stack([east, angles[:, 0], 0.0 * t]))
    times = np.arange(t[0], t[-1], _FIX_STEP)
    start, end = times[:-_FIX_SPAN], times[_FIX_SPAN:]
    speed = np.linalg.norm(track.at(end) - track.at(start), axis=1) / (end - start)
    known = track.covers(start) & track.covers(end)
    return Speeds(Aid.GNSS_FIX, 0.5 * (start + end)[known], np.outer(speed[known], (1.0, 0.0, 0.0)))
