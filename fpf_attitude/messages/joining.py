"""A gyro and an accelerometer that come in separate Imu messages, as one sensor, for the node and replay."""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from typing import Any

from fpf_attitude.stream.pairing import LONGEST_BRIDGE

ABSENT_MARK = -1.0  # the first entry of the covariance of a reading that an Imu message does not hold
_KEPT = 4096  # samples that may arrive ahead of the gyro's
_NONE = (math.nan, math.nan, math.nan)


class PartialMessages:
    """For one topic whose messages may mark the rate or the acceleration as absent."""

    def __init__(self) -> None:
        # The latest acceleration, with its covariance if that is to be published with a later rate.
        self._latest: tuple[float, Sequence[float], Any] = (math.nan, _NONE, None)
        self._lone_rate_at = math.nan

    @property
    def take_turns(self) -> bool:
        """Whether the gyro and the accelerometer each send messages of their own."""
        return self._latest[2] is not None and not math.isnan(self._lone_rate_at)

    def complete(
        self, t: float, gyro: Sequence[float], gyro_covariance: Any, accel: Sequence[float], covariance: Any
    ) -> tuple[Sequence[float], Sequence[float], Any] | None:
        """The rate, the acceleration and its covariance; NaN for what is absent.

        Where the two sensors take turns, the accelerometer's message is no sample of its own, and gives None.
        """
        has_rate = gyro_covariance[0] != ABSENT_MARK
        if covariance[0] != ABSENT_MARK:
            is_first = math.isnan(self._latest[0])  # so it cannot be known yet whether they take turns
            self._latest = t, accel, None if has_rate else covariance
            if has_rate:
                return gyro, accel, covariance
            is_in_turn = is_first or abs(t - self._lone_rate_at) <= LONGEST_BRIDGE
            return None if is_in_turn else (_NONE, accel, covariance)
        if not has_rate:
            return _NONE, _NONE, covariance
        self._lone_rate_at = t
        then, held, its_covariance = self._latest
        if abs(t - then) <= LONGEST_BRIDGE:
            return gyro, held, covariance if its_covariance is None else its_covariance
        return gyro, _NONE, covariance


class Accelerations:
    """From a topic of their own. Each gyro sample gets one from those that have arrived, so nothing waits."""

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
