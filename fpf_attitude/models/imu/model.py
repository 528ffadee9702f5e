"""One cycle of the `imu` model: from a window of samples to the filter's next motion and observations."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters.belief import ATTITUDE, HEADING, Belief, observe_direction, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import alignment, compass, gravity, gyro, rest, strapdown, travel
from fpf_attitude.models.imu.alignment import Alignment
from fpf_attitude.models.imu.compass import Compass
from fpf_attitude.models.imu.gravity import GravityMonitor
from fpf_attitude.models.imu.gyro import BlindAxis
from fpf_attitude.models.imu.layout import BIAS, CRUISE, DIMENSION, FIELD_OFFSET, SCALE, SWAY, TILT
from fpf_attitude.models.imu.rest import RestMonitor
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.travel import TravelMonitor
from fpf_attitude.models.imu.tuning import Tuning
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings

# A little under 0.2 s, so that rounding in the stamps cannot move a cycle by a sample.
CYCLE = 0.1987
WIDE_TILT = 0.25  # rad: beyond it the velocity does not respond linearly


class ImuModel(Struct):
    tuning: Tuning
    strapdown: Strapdown
    alignment: Alignment
    blind_axis: BlindAxis
    rest: RestMonitor
    travel: TravelMonitor
    gravity: GravityMonitor
    compass: Compass
    unseen_rotation: float  # rad that gaps and clipping may have hidden in this window
    since_lost: float = math.inf
    recoveries: int


def configure(model: ImuModel, settings: Settings) -> None:
    tuning = model.tuning
    tuning.gyro_noise_density = settings.gyro_noise_density
    tuning.gyro_bias_walk = settings.gyro_bias_walk
    tuning.accel_noise_density = settings.accel_noise_density
    tuning.field_noise_density = settings.field_noise_density


def prior(model: ImuModel, belief: Belief, settings: Settings) -> Array:
    """Set the mean of the ordinary states, and return the standard deviation of every coordinate."""
    tuning = model.tuning
    belief.states[BIAS - ATTITUDE : SCALE - ATTITUDE] = model.blind_axis.first_bias[:] = (
        settings.initial_gyro_bias
    )
    stddev = np.empty(DIMENSION)
    stddev[:ATTITUDE] = settings.initial_stddev if any(settings.initial_orientation_wxyz) else 1e-3
    stddev[BIAS:SCALE] = tuning.blind_bias
    stddev[SCALE:SWAY] = tuning.scale_stddev
    stddev[SWAY:CRUISE] = tuning.sway_stddev
    stddev[CRUISE:FIELD_OFFSET] = tuning.cruise_stddev
    stddev[FIELD_OFFSET] = tuning.offset_stddev
    return stddev


@kernel
def begin(model: ImuModel, belief: Belief, accel: Vec, mag: Vec, given: bool) -> None:
    """Plan the first cycle. Unless the attitude was `given`, it comes from this sample."""
    for index in range(DIMENSION - ATTITUDE):
        belief.motion.transition[index, index] = 1.0
    vec3.store(belief.motion.direction, vec3.UP)
    _restart_monitors(model)
    model.compass.north_known = given
    if not given:
        alignment.from_one_sample(model.alignment, belief, vec3.unit(accel), mag, model.tuning)
        alignment.start(model.alignment, model.compass, belief, model.tuning)
    elif _contradicts(belief, accel):
        _recover(model, belief)


@kernel
def _contradicts(belief: Belief, accel: Vec) -> bool:
    """Whether what looks like plain gravity lies far outside a narrow belief."""
    stddev = math.sqrt(belief.attitude_covariance[0, 0])
    error = vec3.angle(so3.rotate(so3.load(belief.quat), accel), vec3.UP)
    plain = abs(vec3.norm(accel) / STANDARD_GRAVITY - 1.0) < 0.15
    return plain and stddev <= WIDE_TILT and error > 2.0 * stddev + gravity.LOST_ANGLE


@kernel
def due(model: ImuModel) -> bool:
    return model.strapdown.window.duration > CYCLE


@kernel
def add_field(model: ImuModel, mag: Vec, age: float) -> None:
    sensor = model.compass.magnetometer
    if sensor.unit == 0.0:
        sensor.unit = vec3.norm(mag)
    strapdown.add_field(model.strapdown, mag, age, sensor.delay)


@kernel
def plan(model: ImuModel, belief: Belief) -> None:
    tuning, window = model.tuning, model.strapdown.window
    model.since_lost += window.duration
    tilt_variance = 0.5 * (belief.attitude_covariance[0, 0] + belief.attitude_covariance[1, 1])
    up = so3.unrotate(so3.load(model.strapdown.level), vec3.UP)
    gyro.plan_rotation(model.strapdown, belief, tuning)
    compass.advance(model.compass, belief, window.duration, tuning)
    _account_for_unseen_rotation(model, belief)
    bias_stddev = gyro.vertical_bias_stddev(model.blind_axis, belief, up)
    rest.update(
        model.rest, window, up, vec3.load(model.strapdown.bias), bias_stddev, compass.in_use(model.compass)
    )

    if model.alignment.remaining > 0.0:
        travel.forget_velocity(belief, tuning)
        alignment.turn(model.alignment, model.compass, model.strapdown, belief, tuning)
    elif tilt_variance > WIDE_TILT**2:
        travel.forget_velocity(belief, tuning)
        _search(model, belief)
    else:
        _track(model, belief, up, tilt_variance)
    if window.field_count > 0:
        model.compass.since_field = 0.0


@kernel
def absorb(model: ImuModel, belief: Belief) -> None:
    """Go on from the corrected belief."""
    vec3.store(model.strapdown.bias, vec3.load(belief.states[BIAS - ATTITUDE :]))
    vec3.store(model.strapdown.scale_error, vec3.load(belief.states[SCALE - ATTITUDE :]))
    strapdown.resume(model.strapdown, so3.load(belief.quat), so3.load(model.alignment.level_turn))
    so3.store(model.alignment.level_turn, so3.IDENTITY)


@kernel
def report_covariance(model: ImuModel, belief: Belief, covariance: Array) -> None:
    """Add what averaging cannot remove: calibration, and a field that keeps disagreeing with the gyro."""
    for axis in range(2):
        covariance[axis, axis] += model.tuning.tilt_floor**2
    lasting = model.tuning.heading_floor**2 + model.compass.misfit**2
    covariance[HEADING, HEADING] = compass.stddev(model.compass, belief) ** 2 + lasting


@kernel
def _track(model: ImuModel, belief: Belief, up: Vec, tilt_variance: float) -> None:
    tuning, window, resting = model.tuning, model.strapdown.window, model.rest.resting
    elapsed = window.duration
    if window.field_count > 0:
        compass.steer(model.compass, model.strapdown, belief, up, tilt_variance, tuning)
    compass.limit_spread(model.compass, belief, gyro.untested_drift(model.blind_axis) * elapsed)
    if strapdown.has_force(window):
        _level_by_force(model, belief, tilt_variance)
    travel.plan_velocity(model.travel, model.strapdown, belief, tuning)
    if resting:
        gyro.observe_at_rest(model.blind_axis, model.rest, model.strapdown, belief, up, tuning)
    gyro.guard_blind_axis(model.blind_axis, belief, up, compass.in_use(model.compass), elapsed, tuning)


@kernel
def _level_by_force(model: ImuModel, belief: Belief, tilt_variance: float) -> None:
    tuning, window, monitor = model.tuning, model.strapdown.window, model.gravity
    force, steady = travel.force_without_bend(window, belief), model.rest.steady_for > tuning.steady_time
    travel.watch(model.travel, belief, force, window.duration, tilt_variance, steady, tuning)
    gravity.watch(monitor, force, window.duration)
    if monitor.contradicted_for > gravity.LOST_TIME:
        _recover(model, belief)
        # The filter has been blaming the gyro for this, so what it has learnt is suspect too.
        widen(belief, BIAS, 3, (0.5 * vec3.norm(vec3.load(model.strapdown.bias))) ** 2)
        widen(belief, SCALE, 3, (0.5 * vec3.norm(vec3.load(model.strapdown.scale_error))) ** 2)
        model.travel.travel = 0.0
        return
    travel.hold_sway(model.travel, window, belief, steady, tuning)
    error = gravity.lasting_lean(monitor, window.duration, tilt_variance, model.rest.resting, tuning)
    if error > 0.0:
        widen(belief, TILT, 2, error**2)
        widen(belief, BIAS, 3, (tuning.lean_bias * error) ** 2)
        model.travel.travel = 0.0


@kernel
def _search(model: ImuModel, belief: Belief) -> None:
    """With so wide a belief, gravity as a plain direction is accurate enough."""
    tuning, window = model.tuning, model.strapdown.window
    model.compass.north_known, model.compass.settling_for = False, compass.MAX_SETTLING
    if strapdown.has_force(window):
        force = so3.unrotate(so3.load(model.strapdown.level), strapdown.mean_force(window))
        seen = vec3.scale(force, 1.0 / max(STANDARD_GRAVITY, 0.5 * vec3.norm(force)))
        observe_direction(belief, seen, vec3.UP, tuning.align_stddev**2 * tuning.align_time / window.duration)


@kernel
def _account_for_unseen_rotation(model: ImuModel, belief: Belief) -> None:
    unseen, model.unseen_rotation = model.unseen_rotation, 0.0
    if unseen > model.tuning.align_stddev:
        _recover(model, belief)
        model.compass.shed_stddev = min(math.hypot(model.compass.shed_stddev, unseen), math.pi)
        vec3.store(model.strapdown.window.force, vec3.ZERO)
        model.strapdown.window.field_count = 0
    else:
        widen(belief, TILT, 3, unseen**2)


@kernel
def _recover(model: ImuModel, belief: Belief) -> None:
    if model.since_lost > model.tuning.align_time:
        model.recoveries += 1
    model.since_lost = 0.0
    if model.alignment.remaining <= 0.0:
        # A round cloud, so that turning it mixes no heading into its tilt.
        alignment.widen_heading(belief, model.tuning)
    alignment.start(model.alignment, model.compass, belief, model.tuning)
    _restart_monitors(model)


@kernel
def _restart_monitors(model: ImuModel) -> None:
    gravity.restart(model.gravity)
    travel.restart(model.travel, model.tuning)
