"""The gyro's bias and noise, from the spans of a recording in which it lies still."""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from fpf_attitude.diagnosis.stillness import LARGEST_BIAS
from fpf_attitude.inspection.readings import Blocks, Readings, spans

_BLOCK = 0.5  # s
_FEWEST_BLOCKS = 4
_LONG_REST = 4.0  # s
_GYRO_SPREAD = math.radians(2.0)
_ACCEL_SPREAD = 0.5  # m/s²
_NOISY = 1.7  # times the quietest spread
_SLOWEST_TURN = math.radians(0.15)  # each second; a vector that drifts less counts as still
_BIAS_AGREEMENT = math.radians(0.4)
_ALLAN_TIME = 0.1  # s: longer than a sensor's own low-pass, shorter than its bias's wandering


@dataclasses.dataclass(frozen=True)
class GyroAtRest:
    seconds: float
    bias: np.ndarray  # (3,) rad/s
    noise_density: float  # rad/s/√Hz


def measure_gyro_at_rest(readings: Readings) -> GyroAtRest | None:
    rests = _find_rests(readings)
    if not rests:
        return None
    # A steady turn that neither other sensor shows also looks still, but has a higher rate than true rest.
    # A slow weave has moments in which it cancels the bias, so only the longer rests compete.
    lengths = np.array([np.ptp(readings.t[rest]) for rest in rests])
    longer = itertools.compress(rests, lengths >= min(lengths.max(), _LONG_REST))
    slowest = min((readings.gyro[rest].mean(axis=0) for rest in longer), key=lambda rate: rate @ rate)
    rests = [rest for rest in rests if math.dist(readings.gyro[rest].mean(axis=0), slowest) < _BIAS_AGREEMENT]
    rates = np.concatenate([readings.gyro[rest] for rest in rests])
    seconds = float(sum(np.ptp(readings.t[rest]) for rest in rests))
    interval = seconds / (len(rates) - len(rests))
    size = max(1, round(_ALLAN_TIME / interval))
    means = rates[: len(rates) // size * size].reshape(-1, size, 3).mean(axis=1)
    allan_variance = np.mean(np.diff(means, axis=0) ** 2) / 2
    return GyroAtRest(seconds, rates.mean(axis=0), math.sqrt(allan_variance * size * interval))


def _find_rests(readings: Readings) -> list[slice]:
    blocks = Blocks(readings, _BLOCK)
    gyro_spread, accel_spread = blocks.spread(readings.gyro), blocks.spread(readings.accel)
    quiet = (
        (blocks.sizes >= max(3, np.median(blocks.sizes) / 2))
        & (gyro_spread < _GYRO_SPREAD)
        & (accel_spread < _ACCEL_SPREAD)
        & (np.linalg.norm(blocks.mean(readings.gyro), axis=1) < LARGEST_BIAS)
    )
    if not quiet.any():
        return []
    # Only the quietest seconds show the sensors' own noise, however small a share of the recording they are.
    # The others add a hand's or a motor's.
    gyro_noise, accel_noise = (_quietest(spread[quiet]) for spread in (gyro_spread, accel_spread))
    quiet &= (gyro_spread <= _NOISY * gyro_noise + 1e-6) & (accel_spread <= _NOISY * accel_noise + 0.01)
    quiet[:-1] &= np.linalg.norm(np.diff(blocks.mean(readings.gyro), axis=0), axis=1) < _BIAS_AGREEMENT
    edges = np.append(blocks.starts, len(readings.t))
    # A lull in the motion can be as quiet, so only a rest that the recording begins with may be shorter.
    rests = [
        slice(edges[first], edges[end])
        for first, end in spans(quiet)
        if end - first >= (_FEWEST_BLOCKS if first else _FEWEST_BLOCKS - 1)
    ]
    # A gyro seldom reads far less than its bias, so a rate that it often falls well below is a turn.
    slow = np.percentile(np.linalg.norm(blocks.mean(readings.gyro), axis=1), 10)
    rests = [
        rest for rest in rests if math.hypot(*readings.gyro[rest].mean(axis=0)) < 3 * slow + _GYRO_SPREAD
    ]
    return [rest for rest in rests if not _is_turning(readings, rest)]


def _quietest(spreads: np.ndarray) -> float:
    """The least mean of several in a row, as one alone may be small by chance."""
    count = min(_FEWEST_BLOCKS + 2, len(spreads))
    return float(np.convolve(spreads, np.ones(count) / count, "valid").min())


def _is_turning(readings: Readings, rest: slice) -> bool:
    t = readings.t[rest]
    # Over whole turns the field has no trend, so the first part is tested alone too.
    parts = (slice(*np.searchsorted(readings.mag_t, (t[0], end))) for end in (t[-1], min(t[0] + 5.0, t[-1])))
    return _drifts(t, readings.accel[rest]) or any(
        _drifts(readings.mag_t[part], readings.mag[part]) for part in parts
    )


def _drifts(t: np.ndarray, vectors: np.ndarray) -> bool:
    if len(t) < 4 or t[-1] == t[0]:
        return False
    t, mean = t - t.mean(), vectors.mean(axis=0)
    slope = t @ vectors / (t @ t)
    scatter = vectors - mean - np.outer(t, slope)
    # Real sensors' noise is not white, so count no more than 20 independent readings a second.
    repeats = max(1.0, len(t) / (20 * np.ptp(t)))
    slope_error = math.sqrt(repeats * np.mean(scatter**2) / (t @ t))
    return math.hypot(*slope) > max(4 * slope_error, _SLOWEST_TURN * math.hypot(*mean))
