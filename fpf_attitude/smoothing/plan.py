"""The stretches for which one run rejected each input, reaching back to where their faults may have begun."""

from __future__ import annotations

import math

from fpf_attitude.models.imu.integrity import fault, life, log
from fpf_attitude.models.imu.integrity.state import Integrity


class Plan:
    """Times are the model's, so a plan holds from one restart to the next."""

    def __init__(self) -> None:
        self._stretches: list[list[list[float]]] = [[] for _ in life.INPUTS]  # start and end, in order
        self._on_probation_since = [-math.inf for _ in life.INPUTS]  # infinite once it is active

    def __bool__(self) -> bool:
        return any(self._stretches)

    def read(self, changes: log.Log) -> None:
        """Take what has been logged since the last call."""
        for entry in log.take(changes):
            if entry.input != log.JUMP:
                self._take(entry)

    def _take(self, entry: log.Entry) -> None:
        stretches, since = self._stretches[entry.input], self._on_probation_since
        if entry.state != life.REJECTED:
            if stretches:
                stretches[-1][1] = min(stretches[-1][1], entry.time)
            since[entry.input] = (
                math.inf if entry.state == life.ACTIVE else min(since[entry.input], entry.time)
            )
        elif entry.reason not in (fault.OUTLIERS, fault.DISTURBED):
            start, since[entry.input] = min(entry.figure, since[entry.input]), math.inf
            while stretches and stretches[-1][1] >= start:
                start = min(start, stretches.pop()[0])
            stretches.append([start, math.inf])

    def write(self, integrity: Integrity, now: float) -> None:
        """Hand a later run the steps that come next."""
        steps = sorted(
            step
            for input, stretches in enumerate(self._stretches)
            for start, end in stretches
            if end >= now - 1.0
            for step in ((start, input, 1.0), (end, input, 0.0))
        )[: len(integrity.plan)]
        integrity.planned = len(steps)
        for row, step in enumerate(steps):
            integrity.plan[row] = step
