"""How well GNSS can have shown north, from the motion alone.

The filter takes its own estimate of the acceleration for the true one. So on a straight road, or while the
fixes wander, it finds a heading in what is only noise. This is a Cramér–Rao bound for the heading and the
gyro's vertical bias, from those measures of north that the comparisons have passed. It moves no estimate.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.ring import UNIFORM_VARIANCE
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3
from fpf_attitude.models.imu.integrity.measure import Measure, phase, power

SIDESLIP = 0.04  # rad by which a sound measure of north may lastingly differ from the heading
DELAY = 0.07  # s of GNSS, which a steady turn cannot tell from north


class Bound(Struct):
    heading: float = UNIFORM_VARIANCE  # variance
    covariance: float
    bias: float = 1.0  # variance
    north: float  # rad: what the measures have shown lately
    drift: float  # rad/s: how that moves, by the error in the filter's bias
    turning: float  # rad/s of the body while they did, which turns a delay into an error of north
    filter_bias: float = math.nan
    either_way: bool  # or its opposite
    shown: bool  # the bound has been narrow since north was last sought


@kernel
def follow(bound: Bound, heading_variance: float, bias_variance: float, heading: float) -> None:
    """While the filter's own variances are sound."""
    bound.heading, bound.covariance, bound.bias, bound.north = heading_variance, 0.0, bias_variance, heading
    bound.drift = bound.turning = 0.0


@kernel
def limit_bias(bound: Bound, variance: float) -> None:
    if variance < bound.bias:
        bound.drift *= variance / bound.bias
        bound.covariance, bound.bias = bound.covariance * math.sqrt(variance / bound.bias), variance


@kernel
def predict(bound: Bound, step: float, filter_bias: float, turn_noise: float, bias_walk: float) -> None:
    bound.drift += 0.0 if math.isnan(bound.filter_bias) else filter_bias - bound.filter_bias
    bound.filter_bias = filter_bias
    bound.north += step * bound.drift
    bound.heading += step * (2.0 * bound.covariance + step * bound.bias + turn_noise**2)
    bound.covariance += step * bound.bias
    bound.bias += step * bias_walk**2
    if bound.heading > UNIFORM_VARIANCE:
        bound.heading, bound.covariance = UNIFORM_VARIANCE, 0.0


@kernel
def update(bound: Bound, north: Measure, either_way: bool, turning: float) -> None:
    innovation = so3.wrap(phase(north.value) - bound.north)
    total = bound.heading + north.variance + power(north.slack)
    gain, bound.either_way = bound.heading / total, either_way
    innovation = 0.5 * so3.wrap(2.0 * innovation) if either_way else innovation
    bound.north += gain * innovation
    bound.turning += gain * (turning - bound.turning)
    bound.drift += bound.covariance / total * innovation
    bound.bias -= bound.covariance**2 / total
    bound.heading, bound.covariance = (1.0 - gain) * bound.heading, (1.0 - gain) * bound.covariance


@kernel
def least_variance(bound: Bound, heading: float) -> float:
    """Of a heading that claims to be north. It covers any gap to what the measures show, too."""
    gap = abs(so3.wrap(bound.north - heading))
    gap = max((min(gap, math.pi - gap) if bound.either_way else gap) - SIDESLIP, 0.0)
    return max(bound.heading + (DELAY * bound.turning) ** 2, 0.25 * gap**2)
