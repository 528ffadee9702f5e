"""Publishing less often than the IMU does. This needs no ROS 2."""

from __future__ import annotations

import math
from collections.abc import Sequence

# The orientation as x, y, z and w, its covariance, the rate and the acceleration.
Published = tuple[Sequence[float], Sequence[float], Sequence[float], Sequence[float]]

_ROUNDING = 1e-6  # s: of a stamp since 1970, as a float


class Decimator:
    """Passes on the latest attitude, and the readings' mean since the last: a single one would alias."""

    def __init__(self) -> None:
        self._last = -math.inf  # when the last output was due
        self._readings: tuple[list[Sequence[float]], ...] = ([], [])

    def take(self, values: Published, t: float, rate: float) -> Published | None:
        """None until an output is due. `t` is in seconds, and never goes back."""
        for kept, reading in zip(self._readings, values[2:], strict=True):
            if not math.isnan(sum(reading)):
                kept.append(reading)
        due = self._last + 1.0 / rate
        if t < due - _ROUNDING:
            return None
        # Counted from when it was due, the rate holds whatever the IMU's is. A gap is not made up for.
        self._last = due if t - due < 2.0 / rate else t
        (rates, accelerations), self._readings = self._readings, ([], [])
        return values[0], values[1], _mean(rates), _mean(accelerations)


def _mean(vectors: list[Sequence[float]]) -> list[float]:
    return [sum(axis) / len(vectors) for axis in zip(*vectors, strict=True)] or [math.nan] * 3
