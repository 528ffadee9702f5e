"""The cycles that are not ordinary: the start, and finding the attitude again once it is lost."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_direction, add_noise
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import alignment, gyro_trust, strapdown, tilt_monitor
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.calibration import magnetometer
from fpf_attitude.models.imu.integrity import monitor as integrity
from fpf_attitude.models.imu.integrity import response
from fpf_attitude.models.imu.magnetometer import readings
from fpf_attitude.models.imu.magnetometer.disturbance import azimuth, has_heading
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.sources import field, heading, velocity
from fpf_attitude.models.imu.state import BIAS, HEADING, TILT, VELOCITY, WHEEL_SCALE
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

WIDE_TILT = 0.25  # rad: beyond it the velocity does not respond linearly
LOST_TILT = 0.35  # rad of the gyro's error, which an alignment mends sooner than a wider belief
UNKNOWN_RATE = 0.5  # rad/s: what a body may do while no gyro sees it
DRIFTING_TIME = 30.0  # s in which a wrong bias may have built up a lasting error
GRAVITY_DENSITY = 0.2  # rad/√Hz of gravity as a plain direction


@kernel
def begin(model: ImuModel, belief: Belief, accel: Vec, mag: Vec, given: bool) -> None:
    """Prepare the first cycle. Unless the attitude was `given`, it comes from this sample."""
    strapdown.resume(model.strapdown, belief)
    force = strapdown.corrected_force(model.strapdown, accel)
    vec3.store(model.strapdown.accel, accel)
    velocity.restart(model.velocity, belief)
    tilt_monitor.restart(model.tilt_monitor)
    gyro_trust.restart(model.trust)
    if not given:
        alignment.begin(model.alignment)
        so3.store(belief.quat, alignment.level_from(vec3.unit(force)))
        seen = so3.rotate(so3.load(belief.quat), mag)
        if has_heading(seen):
            owner.take_field(model.north, belief, azimuth(seen))
    elif _contradicts(belief, accel):
        _realign(model, belief)


@kernel
def _contradicts(belief: Belief, accel: Vec) -> bool:
    """Whether what looks like plain gravity lies far outside a narrow belief."""
    stddev = math.sqrt(belief.attitude_covariance[0, 0])
    error = vec3.angle(so3.rotate(so3.load(belief.quat), accel), vec3.UP)
    plain = abs(vec3.norm(accel) / STANDARD_GRAVITY - 1.0) < 0.15
    return plain and stddev <= WIDE_TILT and error > 2.0 * stddev + tilt_monitor.LOST_ANGLE


@kernel
def seek_tilt(model: ImuModel, belief: Belief) -> None:
    """In place of the sources, while the tilt is too uncertain to integrate the force."""
    window = model.strapdown.window
    velocity.restart(model.velocity, belief)
    model.wheels.report.since_used = model.wheels.report.since_offered = math.inf
    model.gnss.report.since_offered = math.inf
    if model.alignment.active:
        heard_at = max(
            model.wheels.inbox.latest.time, model.gnss.velocities.latest.time, model.gnss.fixes.place.time
        )
        has_speed = model.strapdown.time - heard_at < SILENCE  # which finds the tilt better
        briefly = model.conditions.steady or has_speed
        speed = _measured_speed(model, belief) if has_speed else 0.0
        turn = alignment.align(model.alignment, belief, window, briefly, heading.axis(model.vehicle), speed)
        field.align(model.field, belief, turn, model.north)
        velocity.relate_to_alignment(model.velocity, belief)
        return
    # Beside so wide a belief, gravity as a plain direction is accurate enough.
    model.north.is_awaited |= model.north.has_field  # a yaw that never had a north loses none
    field.restart(model.field, model.north)
    if strapdown.has_force(window):
        force = so3.unrotate(so3.load(model.strapdown.level), strapdown.mean_force(window))
        seen = vec3.scale(force, 1.0 / max(STANDARD_GRAVITY, 0.5 * vec3.norm(force)))
        add_direction(belief, seen, vec3.UP, GRAVITY_DENSITY**2 / window.duration)


@kernel
def _measured_speed(model: ImuModel, belief: Belief) -> float:
    east, north, _ = vec3.load(model.gnss.velocities.latest.value)
    rolled = belief.parameters.values[WHEEL_SCALE] * model.wheels.inbox.latest.value[0]
    return max(math.hypot(east, north), model.gnss.fixes.speed, rolled)


@kernel
def allow_for_unseen_rotation(model: ImuModel, belief: Belief) -> None:
    """A little is process noise. After more, the window's readings are of no use."""
    model.tilt_monitor.since_lost += model.strapdown.window.duration
    unseen, model.unseen_rotation = min(model.unseen_rotation, math.pi), 0.0
    add_noise(belief, HEADING, 1, unseen**2)
    if unseen > WIDE_TILT:
        _realign(model, belief)
        vec3.store(model.strapdown.window.force, vec3.ZERO)
        readings.clear(model.field.readings)
    else:
        add_noise(belief, TILT, 2, unseen**2)


@kernel
def check_gyro(model: ImuModel, belief: Belief) -> None:
    """While it is stuck the tilt is the accelerometer's, and any turn may be missed."""
    monitor, window = model.tilt_monitor, model.strapdown.window
    gyro, was_stuck = vec3.scale(vec3.load(window.gyro), 1.0 / window.duration), monitor.gyro_stuck
    force = strapdown.mean_force(window) if model.tracking and strapdown.has_force(window) else vec3.UP
    bias = vec3.load(model.strapdown.bias)
    tilt_monitor.watch_gyro(monitor, gyro, bias, force, window.duration, model.conditions.tilt_variance)
    if monitor.gyro_stuck:
        since = (monitor.unchanged_for - window.duration) * was_stuck
        missed = (vec3.norm(gyro) + UNKNOWN_RATE) ** 2 * (monitor.unchanged_for**2 - since**2)
        add_noise(belief, HEADING, 1, min(missed, math.pi**2))
        if not was_stuck:
            _realign(model, belief)
            response.to_imu_fault(model, belief)
        alignment.begin(model.alignment)


@kernel
def check_tilt(model: ImuModel, belief: Belief, force: Vec) -> None:
    """Realign if gravity contradicts the tilt. A smaller error only widens the belief."""
    monitor, elapsed, variance = (
        model.tilt_monitor,
        model.strapdown.window.duration,
        model.conditions.tilt_variance,
    )
    if force[2] < 0.0 < belief.states[VELOCITY + 2]:
        return  # drag brakes a climb, as of a rocket. If the tilt is wrong instead, that climb soon ends
    # A wrong calibration can build up a lasting velocity whose pull in a bend far exceeds all that is felt.
    felt = max(vec3.norm(vec3.load(monitor.force)), STANDARD_GRAVITY)
    has_run_away = model.velocity.travel > felt**2 and not model.conditions.velocity_measured
    if tilt_monitor.is_lost(monitor, force, elapsed, variance) or has_run_away:
        _lose(model, belief, vec3.load(monitor.force))
        return
    trust, in_g = model.trust, vec3.scale(force, 1.0 / monitor.gravity)
    if gyro_trust.has_erred(trust, belief, in_g, elapsed, variance) and not model.conditions.aided:
        magnetometer.restart_field(model.field.calibrator)
        magnetometer.restart_candidate(model.field.calibrator)
        if vec3.angle(vec3.load(trust.force), vec3.UP) > LOST_TILT:
            _lose(model, belief, vec3.load(trust.force))
            return
        model.integrity.field_stood_for = 0.0
        gyro_trust.allow_for_error(trust, belief, model.output.immediate)
        model.velocity.travel = 0.0
    if not model.conditions.velocity_measured:
        error = tilt_monitor.lasting_error(monitor, elapsed, variance, model.rest.resting)
        if error > 0.0:
            response.reopen_imu(model, belief)
            add_noise(belief, TILT, 2, error**2)
            add_noise(belief, BIAS, 3, (error / DRIFTING_TIME) ** 2)
            model.velocity.travel = 0.0


@kernel
def _lose(model: ImuModel, belief: Belief, force: Vec) -> None:
    add_noise(belief, HEADING, 1, vec3.angle(force, vec3.UP) ** 2)
    integrity.interrupt(model, vec3.angle(force, vec3.UP))
    _realign(model, belief)
    # The filter has been blaming the gyro for this, so what it has learnt is suspect too.
    response.to_imu_fault(model, belief)


@kernel
def _realign(model: ImuModel, belief: Belief) -> None:
    monitor = model.tilt_monitor
    monitor.losses += monitor.since_lost > alignment.SHORTEST
    monitor.since_lost = 0.0
    tilt_monitor.restart(monitor)
    gyro_trust.restart(model.trust)
    alignment.begin(model.alignment)
    field.restart(model.field, model.north)
    add_noise(belief, HEADING, 1, WIDE_TILT**2)
    heading_variance = belief.covariance[HEADING, HEADING] + belief.motion.noise[HEADING, HEADING]
    is_too_wide = model.north.state == owner.TRUE and heading_variance > owner.LOST_STDDEV**2
    if is_too_wide or model.north.state == owner.SEARCHING:
        owner.give_up(model.north, belief, False)
