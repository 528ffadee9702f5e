"""A second estimate of north, from the GNSS course or the angle between its acceleration and the IMU's.

The filter takes its own estimate of the acceleration for the true one. So on a straight road, or while the
fixes wander, it finds a heading in what is only noise. This takes in only the directions that stood out from
the noise, and so gives a lower bound on the heading's variance. It moves no estimate.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.ring import UNIFORM_VARIANCE
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3

SIDESLIP = 0.04  # rad by which a sound measure of north may lastingly differ from the heading
REUSED = 3.0  # times its variance, as the same error is held against an input step after step
FRESH = 20.0  # s
DELAY = 0.07  # s of GNSS, which a steady turn cannot tell from north


class GnssNorth(Struct):
    """A direction in the level frame, and the rate at which the error of the gyro's bias moves it."""

    angle: float
    drift: float
    variance: float = UNIFORM_VARIANCE
    covariance: float
    drift_variance: float = 1.0
    turning: float  # rad/s of the body while it was measured, which turns a delay into an error
    filter_bias: float = math.nan
    either_way: bool  # or its opposite
    outliers: int  # measures in a row
    age: float = math.inf  # s since it was measured


@kernel
def predict(north: GnssNorth, step: float, filter_bias: float, bias_walk: float, most_drift: float) -> None:
    """`most_drift` is a variance of the bias that does not rest on GNSS."""
    if not math.isnan(north.filter_bias):
        north.drift += filter_bias - north.filter_bias
    north.filter_bias = filter_bias
    north.drift_variance += step * bias_walk**2
    if most_drift < north.drift_variance:
        north.drift *= most_drift / north.drift_variance
        north.covariance *= math.sqrt(most_drift / north.drift_variance)
        north.drift_variance = most_drift
    north.angle, north.age = north.angle + step * north.drift, north.age + step
    widen(north, step * (2.0 * north.covariance + step * north.drift_variance))
    if north.variance < UNIFORM_VARIANCE:
        north.covariance += step * north.drift_variance


@kernel
def widen(north: GnssNorth, variance: float) -> None:
    north.variance += variance
    if north.variance >= UNIFORM_VARIANCE:
        north.variance, north.covariance = UNIFORM_VARIANCE, 0.0


@kernel
def update(north: GnssNorth, angle: float, variance: float, either_way: bool, turning: float) -> None:
    innovation = offset(angle, north.angle, either_way)
    is_outlier = innovation**2 > 9.0 * (north.variance + variance + SIDESLIP**2)
    north.outliers = north.outliers + 1 if is_outlier else 0
    if north.outliers == 1:
        return
    if is_outlier:  # two in a row, so it is this north that is wrong
        north.variance, north.covariance, north.drift = north.variance + innovation**2, 0.0, 0.0
    north.age, north.either_way = 0.0, either_way
    if north.variance >= UNIFORM_VARIANCE:
        north.angle, north.drift, innovation = north.angle + innovation, 0.0, 0.0
    total = north.variance + variance
    gain = north.variance / total
    north.angle += gain * innovation
    north.turning += gain * (turning - north.turning)
    north.drift += north.covariance / total * innovation
    north.drift_variance -= north.covariance**2 / total
    north.variance, north.covariance = (1.0 - gain) * north.variance, (1.0 - gain) * north.covariance


@kernel
def offset(angle: float, other: float, either_way: bool) -> float:
    """Of one north from another. One that may be `either_way` is taken as the nearer."""
    if either_way:
        return 0.5 * so3.wrap(2.0 * (angle - other))
    return so3.wrap(angle - other)


@kernel
def fresh_variance(north: GnssNorth) -> float:
    """For checking an input against this north. A stale north must reject nothing, so it gives infinity."""
    return REUSED * north.variance if north.age < FRESH else math.inf


@kernel
def least_variance(north: GnssNorth, heading: float) -> float:
    """The least variance that the filter's `heading` may claim, which also covers its gap to this north."""
    gap = max(abs(offset(heading, north.angle, north.either_way)) - SIDESLIP, 0.0)
    return max(north.variance + (DELAY * north.turning) ** 2, 0.25 * gap**2)
