"""The model of a real IMU: attitude, gyro bias and scale, and a horizontal velocity and position.

The accelerometer drives the velocity. Holding velocity and position loosely near zero makes tilt and bias
observable, while motion to and fro cancels out. The magnetometer measures heading alone.
"""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude import so3
from fpf_attitude.core import linalg, vec3
from fpf_attitude.core.compiler import kernel
from fpf_attitude.core.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.core.vec3 import Vec
from fpf_attitude.filters.belief import (
    ATTITUDE,
    Belief,
    observe_direction,
    observe_heading,
    observe_state,
    observe_state_along,
    variance_along,
    widen,
    widen_along,
)
from fpf_attitude.models import field, gravity, magnetometer, rest, strapdown
from fpf_attitude.models.field import FieldMonitor
from fpf_attitude.models.gravity import GravityMonitor
from fpf_attitude.models.magnetometer import Magnetometer
from fpf_attitude.models.rest import RestMonitor
from fpf_attitude.models.strapdown import Strapdown
from fpf_attitude.models.tuning import Tuning
from fpf_attitude.settings import STANDARD_GRAVITY, Settings

# Where each part begins in the filter's deviation.
HEADING = 2
BIAS = ATTITUDE
SCALE = BIAS + 3
VELOCITY = SCALE + 3
CRUISE = VELOCITY + 2
FIELD_OFFSET = CRUISE + 2
DIMENSION = FIELD_OFFSET + 1

MAX_HEADING_SPREAD = (
    0.15  # rad kept in the filter; beyond it, errors about z and in tilt stop adding linearly
)
WIDE_TILT = 0.25  # rad


class ImuModel(Struct):
    tuning: Tuning
    strapdown: Strapdown
    rest: RestMonitor
    gravity: GravityMonitor
    field: FieldMonitor
    magnetometer: Magnetometer
    level_turn: Array = identity_quat()
    aligning_for: float  # s left
    aligning_force: Array = zeros(3)
    aligning_field: Array = zeros(3)
    north_known: bool
    shed_heading_stddev: float
    since_field: float
    heading_misfit: float
    smooth_up: Array = zeros(3)
    since_heading: float = math.inf
    since_lost: float = math.inf
    large_bias: bool
    first_up: Array = zeros(3)
    first_bias: Array = zeros(3)
    unseen_rotation: float
    recoveries: int


def configure(model: ImuModel, settings: Settings) -> None:
    tuning = model.tuning
    tuning.gyro_noise_density = settings.gyro_noise_density
    tuning.gyro_bias_walk = settings.gyro_bias_walk
    tuning.accel_noise_density = settings.accel_noise_density
    tuning.heading_noise_density = settings.heading_noise_density


def prior(model: ImuModel, belief: Belief, settings: Settings) -> Array:
    """Set the mean of the ordinary states, and return the standard deviation of every coordinate."""
    tuning = model.tuning
    belief.states[:3] = model.first_bias[:] = settings.initial_gyro_bias
    stddev = np.empty(DIMENSION)
    stddev[:ATTITUDE] = settings.initial_stddev if any(settings.initial_orientation_wxyz) else 1e-3
    stddev[BIAS:SCALE] = tuning.bias_small
    stddev[SCALE:VELOCITY] = tuning.scale_stddev
    stddev[VELOCITY:CRUISE] = tuning.velocity_stddev
    stddev[CRUISE:FIELD_OFFSET] = tuning.cruise_stddev
    stddev[FIELD_OFFSET] = tuning.offset_stddev
    return stddev


@kernel
def begin(model: ImuModel, belief: Belief, accel: Vec, mag: Vec, given: bool) -> None:
    """Plan the first cycle. Unless the attitude was `given`, it comes from this sample."""
    tuning, up = model.tuning, vec3.unit(accel)
    for index in range(DIMENSION - ATTITUDE):
        belief.motion.transition[index, index] = 1.0
    vec3.store(belief.motion.direction, vec3.UP)
    # Gravity soon reveals a bias about a level axis, so that may be large. See _allow_large_bias for the third.
    widen(belief, BIAS, 3, tuning.bias_large**2)
    widen_along(belief, BIAS, up, -(tuning.bias_large**2))
    vec3.store(model.first_up, up)
    vec3.store(model.smooth_up, up)
    gravity.restart(model.gravity, tuning)
    if given:
        model.north_known = True
        return
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    level = so3.multiply(so3.exp((0.0, pitch, 0.0)), so3.exp((roll, 0.0, 0.0)))
    seen = vec3.unit(so3.rotate(level, mag))
    has_heading = math.hypot(seen[0], seen[1]) > math.cos(field.STEEPEST_DIP)
    so3.store(model.level_turn, level)
    so3.store(
        belief.motion.turn, so3.multiply(so3.about_z(field.azimuth(seen) if has_heading else 0.0), level)
    )
    if has_heading:
        widen(belief, HEADING, 1, tuning.align_stddev**2)
    _start_aligning(model, belief)


@kernel
def due(model: ImuModel) -> bool:
    # The margin keeps rounding in the stamps from moving a cycle by a sample.
    return model.strapdown.window.duration > model.tuning.cycle * 0.9937


@kernel
def add_field(model: ImuModel, mag: Vec, age: float) -> None:
    sensor = model.magnetometer
    if sensor.unit == 0.0:
        sensor.unit = vec3.norm(mag)
    strapdown.add_field(model.strapdown, mag, age, sensor.careful.solution[magnetometer.DELAY])


@kernel
def plan(model: ImuModel, belief: Belief) -> None:
    """Turn the window into the filter's next motion and observations."""
    tuning, window = model.tuning, model.strapdown.window
    elapsed = window.duration
    model.since_field += elapsed
    model.since_heading += elapsed
    model.since_lost += elapsed
    tilt_variance = 0.5 * (belief.attitude_covariance[0, 0] + belief.attitude_covariance[1, 1])
    force = vec3.scale(vec3.load(window.force), 1.0 / max(window.accel_duration, 1e-9))
    has_force = window.accel_duration > 0.5 * elapsed
    up = so3.unrotate(so3.load(model.strapdown.level), vec3.UP)

    _account_for_unseen_rotation(model, belief)
    searching = model.aligning_for <= 0.0 and tilt_variance > WIDE_TILT**2
    tracking = model.aligning_for <= 0.0 and not searching
    lost = False
    if tracking and has_force:
        turn = window.swept[0, 2] + window.swept[1, 2] + window.swept[2, 2]
        east, north = belief.states[CRUISE - ATTITUDE], belief.states[CRUISE - ATTITUDE + 1]
        centripetal = (-north * turn / elapsed, east * turn / elapsed, 0.0)
        sway = belief.states[VELOCITY - ATTITUDE] ** 2 + belief.states[VELOCITY - ATTITUDE + 1] ** 2
        lost = gravity.update(model.gravity, force, centripetal, sway, elapsed, tilt_variance, tuning)
    _plan_motion(model, belief, tracking)
    bias_stddev = math.sqrt(abs(variance_along(belief, BIAS, up)))
    if (
        not model.large_bias
        and vec3.norm(vec3.subtract(vec3.load(model.strapdown.bias), vec3.load(model.first_bias)))
        > 2.0 * tuning.bias_small
    ):
        bias_stddev = max(bias_stddev, tuning.bias_large)
    field_usable = model.since_heading < 1.0 and not model.field.disturbed
    rest.update(model.rest, window, up, vec3.load(model.strapdown.bias), bias_stddev, field_usable)

    if model.aligning_for > 0.0:
        _align(model, belief)
    elif searching:
        # Too wide for the velocity to respond linearly, but gravity as a plain direction is accurate enough.
        model.north_known = False
        if has_force:
            seen = so3.unrotate(so3.load(model.strapdown.level), vec3.scale(force, 1.0 / STANDARD_GRAVITY))
            if vec3.norm(seen) > 2.0:
                seen = vec3.scale(vec3.unit(seen), 2.0)
            observe_direction(belief, seen, vec3.UP, tuning.align_stddev**2 * tuning.align_time / elapsed)
    else:
        if window.field_count > 0:
            _steer_by_field(model, belief, tilt_variance)
        _limit_heading_spread(model, belief)
        if has_force:
            if lost:
                _recover(model, belief)
                widen(belief, BIAS, 3, tuning.bias_small**2)
            else:
                _hold_in_place(model, belief)
        if model.rest.resting:
            _observe_bias(model, belief, up)
        _allow_large_bias(model, belief, up)
    if window.field_count > 0:
        model.since_field = 0.0


@kernel
def absorb(model: ImuModel, belief: Belief) -> None:
    """Go on from the corrected belief."""
    vec3.store(model.strapdown.bias, vec3.load(belief.states[BIAS - ATTITUDE :]))
    vec3.store(model.strapdown.scale_error, vec3.load(belief.states[SCALE - ATTITUDE :]))
    strapdown.resume(model.strapdown, so3.load(belief.quat), so3.load(model.level_turn))
    so3.store(model.level_turn, so3.IDENTITY)


@kernel
def report_covariance(model: ImuModel, belief: Belief, covariance: Array) -> None:
    """Add what averaging cannot remove: calibration, and the local field's departure from north."""
    tuning = model.tuning
    covariance[0, 0] += tuning.tilt_floor**2
    covariance[1, 1] += tuning.tilt_floor**2
    heading_stddev = math.sqrt(abs(covariance[2, 2])) + model.shed_heading_stddev
    covariance[2, 2] = heading_stddev**2 + tuning.heading_floor**2


@kernel
def _plan_motion(model: ImuModel, belief: Belief, tracking: bool) -> None:
    tuning, motion, window = model.tuning, belief.motion, model.strapdown.window
    elapsed, start = window.duration, so3.load(model.strapdown.level_at_start)
    so3.store(motion.rotation, so3.multiply(so3.inverse(start), so3.load(model.strapdown.level)))
    for axis in range(3):
        by_bias, by_scale = vec3.load(window.axes[axis]), vec3.load(window.swept[axis])
        vec3.set_column(
            motion.rotation_per_state, BIAS - ATTITUDE + axis, so3.unrotate(start, vec3.scale(by_bias, -1.0))
        )
        vec3.set_column(
            motion.rotation_per_state,
            SCALE - ATTITUDE + axis,
            so3.unrotate(start, vec3.scale(by_scale, -1.0)),
        )
    widen(
        belief,
        0,
        ATTITUDE,
        tuning.gyro_noise_density**2 * elapsed + tuning.rate_noise**2 * window.squared_rate,
    )
    widen(belief, BIAS, 3, tuning.gyro_bias_walk**2 * elapsed)
    widen(belief, SCALE, 3, tuning.scale_walk**2 * window.squared_rate)

    activity = min(window.squared_rate / elapsed / tuning.offset_rate**2 + tuning.offset_rest, 10.0)
    offset_kept = math.exp(-elapsed * activity / tuning.offset_time)
    motion.transition[FIELD_OFFSET - ATTITUDE, FIELD_OFFSET - ATTITUDE] = offset_kept
    widen(belief, FIELD_OFFSET, 1, tuning.offset_stddev**2 * (1.0 - offset_kept**2))

    turn = tuning.turning * (window.swept[0, 2] + window.swept[1, 2] + window.swept[2, 2])
    driven = 1.0 if tracking else 0.0
    kept = math.exp(-elapsed / tuning.cruise_time)
    along, across = kept * math.cos(turn), kept * math.sin(turn)
    travel = model.gravity.travel
    wander = (
        tuning.cruise_walk**2 + tuning.travel_gain * travel**2 / (travel + tuning.travel_knee**2)
    ) * elapsed
    for axis in range(2):
        velocity, cruise, other = (
            VELOCITY - ATTITUDE + axis,
            CRUISE - ATTITUDE + axis,
            CRUISE - ATTITUDE + 1 - axis,
        )
        sideways = across if axis else -across
        motion.transition[velocity, velocity] = max(driven, 1e-3)
        motion.transition[cruise, cruise] = along if tracking else 1e-3
        motion.transition[cruise, other] = driven * sideways
        motion.transition[velocity, cruise] = driven * (1.0 - along)
        motion.transition[velocity, other] = -driven * sideways
        # The force, less gravity where each attitude would have it. Heading plays no part.
        pull = vec3.scale(
            so3.unrotate(start, vec3.axis(axis)), -driven * STANDARD_GRAVITY * window.accel_duration
        )
        vec3.store(motion.state_per_direction[velocity], pull)
        motion.offset[velocity] = driven * window.force[axis]
        motion.noise[VELOCITY + axis, CRUISE + axis] = motion.noise[CRUISE + axis, VELOCITY + axis] = -wander
    widen(belief, VELOCITY, 4, wander)
    if tracking:
        widen(belief, VELOCITY, 2, tuning.accel_noise_density**2 * elapsed)
    else:
        widen(belief, VELOCITY, 2, tuning.velocity_stddev**2)
        widen(belief, CRUISE, 2, tuning.cruise_stddev**2)


@kernel
def _hold_in_place(model: ImuModel, belief: Belief) -> None:
    tuning, window = model.tuning, model.strapdown.window
    variance = (tuning.velocity_density**2 + tuning.sway_gain * model.gravity.sway) / window.duration
    if model.rest.resting and model.gravity.travel < tuning.rest_travel**2:
        variance *= tuning.rest_factor
    for axis in range(2):
        observe_state(
            belief, VELOCITY + axis, window.force[axis] - window.force_sum[axis] / window.duration, variance
        )


@kernel
def _observe_bias(model: ImuModel, belief: Belief, up: Vec) -> None:
    monitor, elapsed = model.rest, model.strapdown.window.duration
    gyro, across = vec3.load(monitor.gyro), vec3.perpendicular(up)
    variance = model.tuning.rest_density**2 / elapsed + monitor.gyro_variance
    axes = (across, vec3.cross(up, across), up)
    for index in range(3 if monitor.heading_fixed else 2):
        along = axes[index]
        # A bias can jump, with temperature or a shock. Rest is the better witness.
        surprise = vec3.dot(along, vec3.subtract(gyro, vec3.load(model.strapdown.bias))) ** 2
        if surprise > 9.0 * (variance_along(belief, BIAS, along) + variance):
            widen_along(belief, BIAS, along, surprise)
        observe_state_along(belief, BIAS, along, vec3.dot(along, gyro), variance)


@kernel
def _allow_large_bias(model: ImuModel, belief: Belief, now_up: Vec) -> None:
    """Widen the bias about the first vertical once the field can show it, or the other axes prove large."""
    if model.large_bias:
        return
    up, tuning = vec3.load(model.first_up), model.tuning
    vec3.follow(model.smooth_up, now_up, min(model.strapdown.window.duration / tuning.up_time, 1.0))
    if model.since_heading == 0.0 or abs(vec3.dot(up, vec3.load(model.smooth_up))) < tuning.up_cos:
        model.large_bias = True
        if variance_along(belief, BIAS, up) > 0.25 * tuning.bias_small**2:
            widen_along(belief, BIAS, up, tuning.bias_large**2)


@kernel
def _steer_by_field(model: ImuModel, belief: Belief, tilt_variance: float) -> None:
    tuning, window, monitor = model.tuning, model.strapdown.window, model.field
    covered = min(model.since_field, 1.0)
    seen = magnetometer.corrected_field(model.magnetometer, window)
    drift = math.sqrt(
        abs(
            belief.covariance[BIAS, BIAS]
            + belief.covariance[BIAS + 1, BIAS + 1]
            + belief.covariance[BIAS + 2, BIAS + 2]
        )
    )
    magnetometer.learn(model.magnetometer, window, covered, drift, monitor.doubt, tuning)
    if not monitor.known:
        field.adopt(monitor, seen)
    error = so3.wrap(field.azimuth(seen) - model.strapdown.heading)
    own_stddev = math.sqrt(abs(belief.attitude_covariance[2, 2]))
    heading_variance = (own_stddev + model.shed_heading_stddev) ** 2 if model.north_known else 1e6
    if field.judge(
        monitor,
        seen,
        so3.load(model.strapdown.level),
        covered,
        error,
        heading_variance,
        tilt_variance + tuning.dip_rate**2 * window.squared_rate / window.duration,
        tuning,
    ):
        model.north_known = False
    if monitor.disturbed or monitor.vertical:
        return
    model.since_heading = 0.0
    if not model.north_known or model.shed_heading_stddev > MAX_HEADING_SPREAD:
        so3.store(belief.motion.turn, so3.about_z(error))
        widen(belief, HEADING, 1, tuning.align_stddev**2)
        belief.motion.heading_scale = min(MAX_HEADING_SPREAD / own_stddev, 1.0)
        model.north_known = True
        model.shed_heading_stddev = 0.0
        return
    widen(belief, HEADING, 1, heading_variance - own_stddev**2)
    model.shed_heading_stddev = 0.0
    leverage = math.tan(min(abs(monitor.dip), field.STEEPEST_DIP))
    density_squared = (
        tuning.heading_noise_density**2 + tuning.heading_rate_noise**2 * window.squared_rate / window.duration
    )
    density_squared += tuning.tilt_coupling * leverage**2 * tilt_variance
    blur = window.field_blur / window.field_count
    observe_heading(
        belief,
        error,
        FIELD_OFFSET,
        density_squared * (1.0 + tuning.doubt_noise * monitor.doubt) / covered + blur**2,
    )
    widen(belief, FIELD_OFFSET, 1, tuning.doubt_walk**2 * monitor.doubt * covered)
    model.heading_misfit += min(covered / tuning.misfit_time, 1.0) * (
        error / (1.0 + monitor.unlike) - model.heading_misfit
    )
    excess = max(abs(model.heading_misfit) - tuning.misfit_gate, 0.0) ** 2 * covered
    widen(belief, HEADING, 1, tuning.misfit_heading**2 * excess)
    widen_along(
        belief, BIAS, so3.unrotate(so3.load(model.strapdown.level), vec3.UP), tuning.misfit_bias**2 * excess
    )


@kernel
def _limit_heading_spread(model: ImuModel, belief: Belief) -> None:
    """With no heading to observe, keep the excess uncertainty aside as one number."""
    stddev = math.sqrt(abs(belief.attitude_covariance[2, 2]))
    if model.since_heading > 1.0 and stddev > MAX_HEADING_SPREAD:
        belief.motion.heading_scale = MAX_HEADING_SPREAD / stddev
        # Deviations add, not variances: the drift comes from one lasting bias.
        model.shed_heading_stddev = min(model.shed_heading_stddev + stddev - MAX_HEADING_SPREAD, math.pi)


@kernel
def _account_for_unseen_rotation(model: ImuModel, belief: Belief) -> None:
    unseen = model.unseen_rotation
    model.unseen_rotation = 0.0
    if unseen > model.tuning.align_stddev:
        _recover(model, belief)
        model.shed_heading_stddev = min(math.hypot(model.shed_heading_stddev, unseen), math.pi)
        vec3.store(model.strapdown.window.force, vec3.ZERO)
        model.strapdown.window.field_count = 0
    else:
        widen(belief, 0, ATTITUDE, unseen**2)


@kernel
def _recover(model: ImuModel, belief: Belief) -> None:
    if model.since_lost > model.tuning.align_time:
        model.recoveries += 1
    model.since_lost = 0.0
    _start_aligning(model, belief)


@kernel
def _start_aligning(model: ImuModel, belief: Belief) -> None:
    if model.aligning_for <= 0.0:
        widen(belief, 0, 2, model.tuning.align_stddev**2)
    model.aligning_for = model.tuning.align_time
    model.north_known = False
    model.magnetometer.primed = False
    vec3.store(model.aligning_force, vec3.ZERO)
    vec3.store(model.aligning_field, vec3.ZERO)
    gravity.restart(model.gravity, model.tuning)


@kernel
def _align(model: ImuModel, belief: Belief) -> None:
    """Turn the belief so that the mean force since aligning began is up, and the mean field north."""
    window, monitor = model.strapdown.window, model.field
    force = vec3.add(vec3.load(model.aligning_force), vec3.load(window.force), 1.0)
    if vec3.norm(force) == 0.0:
        return
    model.aligning_for -= window.duration
    tilt = so3.between(force, vec3.UP)
    total = vec3.load(model.aligning_field)
    if window.field_count > 0:
        seen = magnetometer.corrected_field(model.magnetometer, window)
        if not monitor.known or abs(vec3.norm(seen) / monitor.norm - 1.0) < 2.0 * model.tuning.norm_tolerance:
            total = vec3.add(total, seen, 1.0)
    total = so3.rotate(tilt, total)
    vec3.store(model.aligning_force, so3.rotate(tilt, force))
    vec3.store(model.aligning_field, total)

    heading = model.strapdown.heading
    if math.hypot(total[0], total[1]) > math.cos(field.STEEPEST_DIP) * vec3.norm(total):
        heading = field.azimuth(total)
        model.since_heading = model.shed_heading_stddev = 0.0
        if not model.north_known:
            widen(
                belief, HEADING, 1, max(model.tuning.align_stddev**2 - belief.attitude_covariance[2, 2], 0.0)
            )
        model.north_known = True
    so3.store(model.level_turn, tilt)
    back = so3.inverse(so3.load(model.strapdown.heading_quat))
    so3.store(belief.motion.turn, so3.multiply(so3.about_z(heading), so3.multiply(tilt, back)))
