"""The stretches for which one run left each input out, reaching back to where their faults began."""

from __future__ import annotations

import bisect
import math

from fpf_attitude.models.imu.integrity.exclusions import ROOM, Exclusions
from fpf_attitude.models.imu.integrity.inputs import AIDS, FIELD

_INPUTS = [1 << bit for bit in range((AIDS | FIELD).bit_length()) if (AIDS | FIELD) >> bit & 1]


class Plan:
    """Times are the model's, so a plan holds from one restart to the next."""

    def __init__(self) -> None:
        self._stretches: dict[int, list[list[float]]] = {
            each: [] for each in _INPUTS
        }  # start and end, in order
        self._read = 0
        self._steps: list[tuple[float, int]] | None = None

    def __bool__(self) -> bool:
        return any(self._stretches.values())

    def read(self, exclusions: Exclusions) -> None:
        """Take what has been logged since the last call."""
        for index in range(max(self._read, exclusions.logged - ROOM), exclusions.logged):
            now, left_out, undone, back_to = exclusions.log[index % ROOM].tolist()
            for each, stretches in self._stretches.items():
                if int(left_out) & each:
                    start = back_to if int(undone) & each else now
                    while stretches and stretches[-1][1] >= start:
                        start = min(start, stretches.pop()[0])
                    stretches.append([start, math.inf])
                elif stretches:
                    stretches[-1][1] = min(stretches[-1][1], now)
        self._read = int(exclusions.logged)

    def share(self, inputs: int, end: float) -> float:
        """Of the time until `end`, for which this one input is left out."""
        return (
            sum(max(min(last, end) - max(first, 0.0), 0.0) for first, last in self._stretches[inputs]) / end
        )

    def write(self, exclusions: Exclusions, now: float) -> None:
        """Hand a later run the steps that come next."""
        if self._steps is None:
            times = sorted(
                {time for each in self._stretches.values() for stretch in each for time in stretch}
            )
            self._steps = [(time, self._left_out(time)) for time in times]
        first = max(bisect.bisect_right(self._steps, (now, math.inf)) - 1, 0)
        coming = self._steps[first : first + ROOM]
        exclusions.planned = len(coming)
        for row, step in enumerate(coming):
            exclusions.plan[row] = step

    def _left_out(self, time: float) -> int:
        return sum(each for each, own in self._stretches.items() if any(a <= time < b for a, b in own))
