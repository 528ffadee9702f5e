"""Rest, in which the gyro measures its own bias:

    gyro = b + noise

It applies after 1.5 s of steady readings. Gravity cannot show a steady turn about the vertical, so that axis
also needs the field to vouch for it, or else a quiet sensor and a rate that the bias could have. The other
axes need a gravity that stays where it is, or a slow roll would pass for bias.

Until it has rested, a body that vibrates but is otherwise as still counts too, with more noise: it may be a
drone that stands with its motors running.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import (
    MOVES_ALL,
    MOVES_UNGUARDED,
    Belief,
    add_noise_along,
    add_observation,
    variance_along,
)
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.sources.conditions import Conditions
from fpf_attitude.models.imu.sources.report import NO_GATE, Report
from fpf_attitude.models.imu.state import BIAS, Source
from fpf_attitude.models.imu.strapdown import Strapdown, Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

SMOOTHING = 0.5  # s
STEADY_TIME = 1.5  # s
GYRO_BAND = math.radians(1.0)  # rad/s about the smoothed rate
GYRO_DRIFT = math.radians(0.25)  # rad/s beyond the noise. The field must resolve this to confirm rest
ACCEL_BAND = 0.3  # m/s² about the smoothed acceleration, and half that since the steadiness began
QUIET = 0.5  # m/s² RMS between one sample and the next
SLOWEST_TURN = math.radians(0.1)  # rad/s: a slower turn passes for bias
LARGEST_JUMP = math.radians(2.0)  # rad/s: after LONG_STEADY, less than this is bias whatever we believed
CALM = 0.15  # m/s² of lasting acceleration, lately
CONFIRMING_TIME = 5.0  # s of steadiness that an uncertain rest needs
LONG_STEADY = 15.0  # s
SLOWEST_TIPPING = math.radians(0.04)  # rad/s beyond the noise: as bias, a slower one costs little tilt
MEMORY = 3600.0  # s for which a bias that was measured at rest is trusted
IDLING_WOBBLE = 0.08  # m/s² between windows: whatever rolls or flies has more


class Trend(Struct):
    """Sums for a straight line through the field's angle over time."""

    first_mag: Array = zeros(3)
    count: int
    time: float
    angle: float
    time_time: float
    time_angle: float
    angle_angle: float
    vouched_for: float


class RestSource(Struct):
    report: Report
    gyro: Array = zeros(3)  # smoothed
    accel: Array = zeros(3)
    slow_accel: Array = zeros(3)  # smoothed again
    gyro_variance: float
    accel_variance: float
    roughness: float  # mean square between samples of the accelerometer
    resting_roughness: float = QUIET**2
    first_gyro: Array = zeros(3)
    first_accel: Array = zeros(3)
    earlier_gyro: Array = zeros(2, 3)
    steady_for: float
    level_for: float  # s in which gravity has not moved
    trend: Trend
    resting: bool
    since_rest: float = math.inf  # s
    given_bias: Array = zeros(3)
    believed_for: float  # s since the first rest
    ambiguous_rate: float  # rad/s taken for a jump of the bias, which could as well be a slow turn
    ambiguous_turn: float  # rad that this has added up to


@kernel
def has_rested(rest: RestSource) -> bool:
    return rest.since_rest < MEMORY


@kernel
def watch(rest: RestSource, sensor: Strapdown, mag: Vec, up: Vec, field_usable: bool) -> None:
    """`mag` and `up` are in the body's axes; a zero `mag` is no sample."""
    window = sensor.window
    gyro = vec3.scale(vec3.load(window.gyro), 1.0 / window.duration)
    accel = vec3.scale(vec3.load(window.accel), 1.0 / window.duration)
    gyro_change = vec3.norm(vec3.subtract(gyro, vec3.load(rest.gyro)))
    accel_change = vec3.norm(vec3.subtract(accel, vec3.load(rest.accel)))
    noise = math.sqrt(rest.gyro_variance)
    rest.steady_for += window.duration
    fraction = min(window.duration / min(SMOOTHING, rest.steady_for + window.duration), 1.0)
    vec3.store(rest.earlier_gyro[1], vec3.load(rest.earlier_gyro[0]))
    vec3.store(rest.earlier_gyro[0], vec3.load(rest.gyro))
    vec3.follow(rest.gyro, gyro, fraction)
    vec3.follow(rest.accel, accel, fraction)
    rest.gyro_variance += fraction * (min(gyro_change, GYRO_BAND) ** 2 - rest.gyro_variance)
    rest.accel_variance += fraction * (min(accel_change, ACCEL_BAND) ** 2 - rest.accel_variance)
    rest.roughness += fraction * (
        min(window.accel_roughness / window.duration, 4.0 * QUIET**2) - rest.roughness
    )
    if rest.steady_for < SMOOTHING:
        vec3.store(rest.first_accel, vec3.load(rest.accel))
        vec3.store(rest.first_gyro, vec3.load(rest.gyro))
    drift = vec3.norm(vec3.subtract(vec3.load(rest.accel), vec3.load(rest.first_accel)))
    gyro_drift = vec3.norm(vec3.subtract(vec3.load(rest.gyro), vec3.load(rest.first_gyro)))
    turning = gyro_change > min(GYRO_BAND, GYRO_DRIFT + 3.0 * noise) or gyro_drift > GYRO_DRIFT + 1.5 * noise
    if turning or accel_change > ACCEL_BAND or drift > 0.5 * ACCEL_BAND:
        rest.steady_for = 0.0
        vec3.store(rest.gyro, gyro)
        vec3.store(rest.accel, accel)
    _watch_tipping(rest, window, sensor.period, up)
    if rest.steady_for == 0.0 or not field_usable:
        rest.trend.count = 0
    elif vec3.dot(mag, mag) > 0.0:
        _extend_trend(rest, mag, up)
    rest.resting = False
    rest.since_rest += window.duration
    if has_rested(rest):
        rest.believed_for += window.duration
    rest.ambiguous_turn += rest.ambiguous_rate * window.duration


@kernel
def _watch_tipping(rest: RestSource, window: Window, period: float, up: Vec) -> None:
    """A second smoothing lags the first by its time, so their difference is the rate of tipping."""
    fraction = 1.0 if rest.steady_for < SMOOTHING else min(window.duration / SMOOTHING, 1.0)
    vec3.follow(rest.slow_accel, vec3.load(rest.accel), fraction)
    moved = vec3.norm(vec3.cross(up, vec3.subtract(vec3.load(rest.accel), vec3.load(rest.slow_accel))))
    noise = 0.15 * math.sqrt(rest.roughness * period / SMOOTHING)  # what white noise leaves on each axis
    tips = moved > SLOWEST_TIPPING * SMOOTHING * STANDARD_GRAVITY + 3.0 * noise
    rest.level_for = 0.0 if tips else rest.level_for + window.duration


@kernel
def observe(
    rest: RestSource,
    belief: Belief,
    elapsed: float,
    up: Vec,
    density: float,
    travel: float,
    conditions: Conditions,
) -> None:
    """An outside heading shows the bias about the vertical by itself, and a slow turn too."""
    standing, by_heading = conditions.wheels_stand, conditions.by_heading
    if rest.steady_for < STEADY_TIME:
        return
    turn_rate, rested = vec3.dot(_residual(rest, belief), up), has_rested(rest)
    quiet, as_before = (
        standing or rest.roughness < QUIET**2,
        rest.roughness < 1.5 * rest.resting_roughness + 1e-6,
    )
    expected = abs(turn_rate) < 3.0 * math.sqrt(variance_along(belief, BIAS, up)) + 2.0 * SLOWEST_TURN
    calm = rest.gyro_variance < SLOWEST_TURN**2 and travel < CALM**2
    if rested and abs(turn_rate) > 3.0 * SLOWEST_TURN:
        expected &= (standing or as_before) and rest.steady_for > CONFIRMING_TIME
    elif rest.level_for < STEADY_TIME or not (calm or standing or (rested and as_before)):
        expected &= rest.steady_for > CONFIRMING_TIME  # a car or a ship is steady for a moment too
    is_small = min(abs(turn_rate), abs(turn_rate + rest.ambiguous_rate)) < LARGEST_JUMP
    expected |= is_small and conditions.wheels_deny_turn
    # Of two steady rates, the one nearer the given bias is the rest, and the other was a turn.
    believed = vec3.dot(vec3.subtract(vec3.load(belief.states[BIAS:]), vec3.load(rest.given_bias)), up)
    is_likelier = abs(believed + turn_rate) < abs(believed)
    jumped = rest.steady_for > LONG_STEADY and (is_small or is_likelier) and (standing or as_before)
    if rest.trend.count > 4:
        field_rate, resolution = _slope(rest.trend)
        sure, unmoved = resolution < GYRO_DRIFT, field_rate < max(3.0 * resolution, SLOWEST_TURN)
        # A passing magnet can cancel a turn for a moment, but not for long.
        rest.trend.vouched_for = rest.trend.vouched_for + elapsed if sure and unmoved else 0.0
        rest.resting = unmoved and (expected or rest.trend.vouched_for > STEADY_TIME)
        not_turning = rest.resting and sure
    else:
        rest.resting = not_turning = quiet and (expected or (jumped and not by_heading))
        if not_turning and not expected and is_small:
            rest.ambiguous_rate += turn_rate
        elif not_turning and not expected:
            rest.ambiguous_turn += turn_rate * rest.believed_for
    if not rest.resting:
        return
    fraction = elapsed / MEMORY if rested else 1.0
    rest.resting_roughness += fraction * (rest.roughness - rest.resting_roughness)
    rest.since_rest = 0.0
    _observe_bias(rest, belief, up, density**2 / elapsed + rest.gyro_variance, not_turning and not by_heading)


@kernel
def observe_idling(rest: RestSource, belief: Belief, up: Vec) -> None:
    """Measure the bias of a body that stands but vibrates, such as a drone with its motors running.

    A steady turn looks the same, so the vertical rate must be about as small as the other axes' bias.
    """
    if min(rest.steady_for, rest.level_for) < STEADY_TIME or rest.accel_variance > IDLING_WOBBLE**2:
        return
    rate = vec3.subtract(vec3.load(rest.earlier_gyro[1]), vec3.load(rest.given_bias))
    credible = abs(vec3.dot(rate, up)) < 2.0 * vec3.norm(vec3.cross(rate, up)) + GYRO_DRIFT
    # At first it says little: a car on a smooth road is steady for a moment too.
    variance = rest.gyro_variance + (LARGEST_JUMP * (STEADY_TIME / rest.steady_for) ** 2) ** 2
    if credible and vec3.dot(_residual(rest, belief), up) ** 2 < 9.0 * (
        variance_along(belief, BIAS, up) + variance
    ):
        _observe_bias(rest, belief, up, variance, True)


@kernel
def _residual(rest: RestSource, belief: Belief) -> Vec:
    """From before the latest windows, in which a motion may have begun unnoticed."""
    return vec3.subtract(vec3.load(rest.earlier_gyro[1]), vec3.load(belief.states[BIAS:]))


@kernel
def _observe_bias(rest: RestSource, belief: Belief, up: Vec, variance: float, not_turning: bool) -> None:
    residual, across = _residual(rest, belief), vec3.perpendicular(up)
    axes = (across, vec3.cross(up, across), up)
    for index in range(0 if rest.level_for > STEADY_TIME else 2, 3 if not_turning else 2):
        innovation = vec3.dot(axes[index], residual)
        # A bias can jump, with temperature or a shock. Rest shows it best.
        if innovation**2 > 9.0 * (variance_along(belief, BIAS, axes[index]) + variance):
            add_noise_along(belief, BIAS, axes[index], innovation**2)
        moves = MOVES_ALL if not_turning else MOVES_UNGUARDED
        row = add_observation(belief, Source.REST.value, innovation, variance, NO_GATE, moves)
        vec3.store(belief.observations.per_state[row][BIAS:], axes[index])


@kernel
def _extend_trend(rest: RestSource, mag: Vec, up: Vec) -> None:
    trend = rest.trend
    if trend.count == 0:
        vec3.store(trend.first_mag, mag)
        trend.vouched_for = 0.0
        trend.time = trend.angle = trend.time_time = trend.time_angle = trend.angle_angle = 0.0
    time, angle = rest.steady_for, so3.angle_about(up, vec3.load(trend.first_mag), mag)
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
