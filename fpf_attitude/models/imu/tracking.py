"""An ordinary cycle, once the tilt is known: which sources apply, and in what order."""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import Belief, add_noise
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import guard, learning, process, recovery, strapdown, vehicle
from fpf_attitude.models.imu.aids import track
from fpf_attitude.models.imu.aids.agreement import SOUND
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.model import LOST_HEADING, ImuModel, has_own_north, recover
from fpf_attitude.models.imu.sources import (
    constraint,
    drag,
    field,
    gnss,
    ground,
    heading,
    rest,
    velocity,
    wheels,
)
from fpf_attitude.models.imu.sources.report import in_use
from fpf_attitude.models.imu.state import (
    BIAS,
    FIELD_OFFSET,
    HEADING,
    TILT,
    VELOCITY,
)
from fpf_attitude.settings.estimator import PLATFORMS

MOVING = 0.5  # m/s by GNSS
REVEALING_SPEED = 3.0  # m/s: from here the pull in a bend shows the rate of turn
MISLED_TILT, MISLED_BIAS = 0.05, 0.01  # rad and rad/s that a wrong aid may have cost
WHEELED, MULTIROTOR = map(PLATFORMS.index, ("wheeled", "multirotor"))


@kernel
def plan(model: ImuModel, belief: Belief, up: Vec) -> None:
    sensor, window, body, situation = model.strapdown, model.strapdown.window, model.vehicle, model.situation
    by_wheels, by_gnss = wheels.is_sound(model.wheels), in_use(model.gnss.report, SILENCE)
    standing = by_wheels and abs(model.wheels.speed) < wheels.STANDING
    if not ((by_wheels and not standing) or (by_gnss and model.gnss.speed > 2.0 * MOVING)):
        rest.plan(
            model.rest,
            belief,
            window.duration,
            up,
            model.process.gyro_noise_density,
            standing,
            model.velocity.travel,
        )
    flying = (
        model.platform == MULTIROTOR and not (by_gnss or model.rest.resting) and strapdown.has_force(window)
    )
    _assess(model, by_wheels, by_gnss, flying)

    force = velocity.force_without_bend(window, belief)
    process.plan_velocity(model.process, sensor, belief, by_wheels or by_gnss)
    velocity.plan(model.velocity, belief, window, situation)
    if model.has_aids or model.platform > 0:
        vehicle.locate(body, belief, window)
        _plan_aids(model, belief)
    if flying and body.toppled_for < 1.0:
        drag.plan(model.drag, belief, sensor, body)
    if (model.platform == WHEELED or by_wheels) and body.toppled_for == 0.0:
        _plan_wheeled(model, belief)
    field.plan(model.field, belief, window, up, situation, has_own_north(model, belief))

    guard.plan(model.vertical, belief, up, window.duration, _sees_turning(model, belief))
    travel = 0.0 if situation.measured or model.platform > 0 else model.velocity.travel
    learning.plan(model.learning, belief, window.duration, travel, situation)
    if strapdown.has_force(window):
        _check_gravity(model, belief, force)


@kernel
def _assess(model: ImuModel, by_wheels: bool, by_gnss: bool, flying: bool) -> None:
    situation = model.situation
    situation.by_wheels, situation.by_gnss = by_wheels, by_gnss
    situation.never_rested = model.rest.report.since_used == math.inf
    situation.roughness, situation.tumbling = model.rest.roughness, model.vertical.tumbling
    # Through a short fault the IMU carries the velocity better than any assumption would.
    situation.measured = by_gnss or in_use(model.wheels.report, 2.0 * SILENCE)
    situation.measured |= flying and in_use(model.drag.report, 1.0)


@kernel
def _speed(belief: Belief) -> float:
    return math.hypot(belief.states[VELOCITY], belief.states[VELOCITY + 1])


@kernel
def _sees_turning(model: ImuModel, belief: Belief) -> bool:
    """Whether any source in use observes the heading, or its rate."""
    situation = model.situation
    if field.in_use(model.field) or in_use(model.heading.report, SILENCE):
        return True
    if situation.by_gnss:
        wheeled = situation.by_wheels or model.platform == WHEELED
        return model.true_north or model.gnss.speed > (MOVING if wheeled else REVEALING_SPEED)
    return situation.by_wheels and _speed(belief) > REVEALING_SPEED


@kernel
def _plan_aids(model: ImuModel, belief: Belief) -> None:
    sensor, body, past = model.strapdown, model.vehicle, model.track
    track.push(past, sensor.window)
    wheels.plan(model.wheels, belief, sensor, body, past)
    if heading.plan(model.heading, belief, sensor, body, past, model.true_north):
        model.true_north = True
    model.true_north &= belief.covariance[HEADING, HEADING] < LOST_HEADING**2
    keep_velocity = wheels.is_sound(model.wheels) or model.wheels.restarted
    if gnss.plan(model.gnss, belief, sensor, past, model.true_north, keep_velocity):
        model.true_north = False
    misfits = (model.wheels.agreement.verdict != SOUND) + (model.gnss.agreement.verdict != SOUND)
    misfits += model.heading.verdict != SOUND
    if misfits > model.misfits:
        # The filter has been believing it, so what it has learnt meanwhile is suspect.
        model.true_north = False
        if belief.ring.is_open:
            ring.end(belief, False)
        add_noise(belief, TILT, 2, MISLED_TILT**2)
        add_noise(belief, BIAS, 3, MISLED_BIAS**2)
        velocity.restart(model.velocity, belief)
        model.field.north_known, belief.states[FIELD_OFFSET] = False, 0.0
    model.misfits = misfits


@kernel
def _plan_wheeled(model: ImuModel, belief: Belief) -> None:
    window, body = model.strapdown.window, model.vehicle
    by_wheels, by_gnss = model.situation.by_wheels, model.situation.by_gnss
    speed, unknown = _speed(belief), 0.0
    if not by_wheels and belief.ring.is_open:
        unknown = model.gnss.speed
        gnss.prefer_forwards(model.gnss, belief, vec3.load(body.axes[vehicle.FORWARD]), window.duration)
    elif not (by_wheels or by_gnss):
        unknown = math.sqrt(
            abs(belief.covariance[VELOCITY, VELOCITY] + belief.covariance[VELOCITY + 1, VELOCITY + 1])
        )
        speed = 0.0 if model.rest.resting else max(speed, model.ground.tuning.least_speed)
    constraint.plan(model.constraint, belief, window, body, unknown)
    ground.plan(model.ground, belief, window.duration, body, max(speed, unknown * by_gnss))


@kernel
def _check_gravity(model: ImuModel, belief: Belief, force: Vec) -> None:
    elapsed = model.strapdown.window.duration
    if recovery.is_lost(model.recovery, force, elapsed, model.situation.tilt_variance):
        recover(model, belief)
        # The filter has been blaming the gyro for this, so what it has learnt is suspect too.
        add_noise(belief, BIAS, 3, (0.5 * vec3.norm(vec3.load(model.strapdown.bias))) ** 2)
    elif not model.situation.measured:
        error = recovery.lasting_error(
            model.recovery, elapsed, model.situation.tilt_variance, model.rest.resting
        )
        if error > 0.0:
            add_noise(belief, TILT, 2, error**2)
            add_noise(belief, BIAS, 3, (model.recovery.tuning.lasting_bias * error) ** 2)
            model.velocity.travel = 0.0
