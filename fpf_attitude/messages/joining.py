"""A gyro and an accelerometer that come on two Imu topics, as one sensor. The node and replay share this."""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence

LONGEST_BRIDGE = 0.25  # s: an acceleration further than this from the gyro's sample says nothing of it
_KEPT = 4096  # samples that may arrive ahead of the gyro's
_NONE = (math.nan, math.nan, math.nan)


class Accelerations:
    """Gives each gyro sample an acceleration from those that have arrived, so that nothing waits."""

    def __init__(self) -> None:
        self._samples: collections.deque[tuple[float, Sequence[float]]] = collections.deque(maxlen=_KEPT)

    def __bool__(self) -> bool:
        """Whether any has arrived."""
        return bool(self._samples)

    def add(self, t: float, accel: Sequence[float]) -> None:
        if self._samples and t < self._samples[-1][0]:  # the clock went back, or the last stamp was wild
            self._samples.clear()
        self._samples.append((t, accel))

    def at(self, t: float) -> Sequence[float]:
        """Interpolated where `t` lies between two samples, or else the nearest; NaN if none is near."""
        samples = self._samples
        while len(samples) > 1 and samples[1][0] <= t:
            samples.popleft()
        if not samples:
            return _NONE
        start, before = samples[0]
        if len(samples) == 1 or t <= start:
            return before if abs(t - start) <= LONGEST_BRIDGE else _NONE
        end, after = samples[1]
        if not min(t - start, end - t) <= LONGEST_BRIDGE:
            return _NONE
        share = (t - start) / (end - start)
        return [first + share * (second - first) for first, second in zip(before, after, strict=True)]
