"""Telling rest from a steady turn. At rest the gyro measures its own bias."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.strapdown import Window

SMOOTHING = 0.5  # s
STEADY_TIME = 1.5  # s
GYRO_BAND = math.radians(1.0)  # rad/s about the smoothed rate
GYRO_DRIFT = math.radians(0.25)  # rad/s beyond the noise, since the steadiness began
ACCEL_BAND = 0.3  # m/s² about the smoothed acceleration
ACCEL_DRIFT = 0.15  # m/s² since the steadiness began: a slow tilt
SLOWEST_TURN = math.radians(0.1)  # rad/s: a slower turn passes for bias
FIELD_RESOLUTION = math.radians(0.25)  # rad/s: the field can vouch for rest once it is this sure
PLAUSIBLE_BIAS = math.radians(2.0)  # rad/s: after LONG_STEADY, less than this is bias whatever we believed
VOUCHING_TIME = 2.0  # s: a passing magnet can cancel a turn for a moment, but not for this long
LONG_STEADY = 15.0  # s


class Trend(Struct):
    """Sums for a straight line through the field's angle over time."""

    count: int
    time: float
    angle: float
    time_time: float
    time_angle: float
    angle_angle: float
    vouched_for: float


class RestMonitor(Struct):
    gyro: Array = zeros(3)  # smoothed
    accel: Array = zeros(3)
    gyro_variance: float
    first_gyro: Array = zeros(3)
    first_accel: Array = zeros(3)
    first_mag: Array = zeros(3)
    steady_for: float
    trend: Trend
    resting: bool
    heading_fixed: bool  # the rate about the vertical is bias too


@kernel
def update(
    rest: RestMonitor, window: Window, up: Vec, bias: Vec, bias_stddev: float, field_usable: bool
) -> None:
    """`up` is in the body frame, and `bias_stddev` is along it."""
    gyro = vec3.scale(vec3.load(window.gyro), 1.0 / window.duration)
    accel = vec3.scale(vec3.load(window.accel), 1.0 / window.duration)
    gyro_change = vec3.norm(vec3.subtract(gyro, vec3.load(rest.gyro)))
    accel_change = vec3.norm(vec3.subtract(accel, vec3.load(rest.accel)))
    noise = math.sqrt(rest.gyro_variance)
    rest.steady_for += window.duration
    fraction = min(window.duration / min(SMOOTHING, rest.steady_for + window.duration), 1.0)
    vec3.follow(rest.gyro, gyro, fraction)
    vec3.follow(rest.accel, accel, fraction)
    rest.gyro_variance += fraction * (min(gyro_change, GYRO_BAND) ** 2 - rest.gyro_variance)
    if rest.steady_for < SMOOTHING:
        vec3.store(rest.first_accel, vec3.load(rest.accel))
        vec3.store(rest.first_gyro, vec3.load(rest.gyro))
    drift = vec3.norm(vec3.subtract(vec3.load(rest.accel), vec3.load(rest.first_accel)))
    gyro_drift = vec3.norm(vec3.subtract(vec3.load(rest.gyro), vec3.load(rest.first_gyro)))
    turning = gyro_change > min(GYRO_BAND, GYRO_DRIFT + 3.0 * noise) or gyro_drift > GYRO_DRIFT + 1.5 * noise
    if turning or accel_change > ACCEL_BAND or drift > ACCEL_DRIFT:
        rest.steady_for = 0.0
        vec3.store(rest.gyro, gyro)
        vec3.store(rest.accel, accel)
    if rest.steady_for == 0.0 or not field_usable:
        rest.trend.count = 0
    elif window.field_count > 0:
        _extend_trend(rest, vec3.load(window.mag), up)

    rest.resting = rest.heading_fixed = False
    if rest.steady_for < STEADY_TIME:
        return
    # Gravity cannot show a steady turn about the vertical. The field can; or else the bias's prior must.
    turn_rate = abs(vec3.dot(vec3.subtract(vec3.load(rest.gyro), bias), up))
    plausible = turn_rate < 3.0 * bias_stddev + 2.0 * SLOWEST_TURN
    plausible |= rest.steady_for > LONG_STEADY and turn_rate < PLAUSIBLE_BIAS
    if rest.trend.count > 4:
        field_rate, resolution = _slope(rest.trend)
        sure = resolution < FIELD_RESOLUTION
        unmoved = field_rate < max(3.0 * resolution, SLOWEST_TURN)
        rest.trend.vouched_for = rest.trend.vouched_for + window.duration if sure and unmoved else 0.0
        rest.resting = unmoved and (plausible or rest.trend.vouched_for > VOUCHING_TIME)
        rest.heading_fixed = rest.resting and sure
    else:
        rest.resting = rest.heading_fixed = plausible


@kernel
def _extend_trend(rest: RestMonitor, mag: Vec, up: Vec) -> None:
    trend = rest.trend
    if trend.count == 0:
        vec3.store(rest.first_mag, mag)
        trend.vouched_for = 0.0
        trend.time = trend.angle = trend.time_time = trend.time_angle = trend.angle_angle = 0.0
    time, angle = rest.steady_for, so3.angle_about(up, vec3.load(rest.first_mag), mag)
    trend.count += 1
    trend.time += time
    trend.angle += angle
    trend.time_time += time * time
    trend.time_angle += time * angle
    trend.angle_angle += angle * angle
    if abs(angle) > 1.0:  # plainly turning: begin again before the angle wraps
        trend.count = 0
        rest.steady_for = 0.0


@kernel
def _slope(trend: Trend) -> tuple[float, float]:
    """The size of the least-squares slope, and its standard error."""
    time_spread = max(trend.time_time - trend.time**2 / trend.count, 1e-9)
    slope = (trend.time_angle - trend.time * trend.angle / trend.count) / time_spread
    unexplained = trend.angle_angle - trend.angle**2 / trend.count - slope**2 * time_spread
    return abs(slope), math.sqrt(max(unexplained, 0.0) / ((trend.count - 2) * time_spread))
