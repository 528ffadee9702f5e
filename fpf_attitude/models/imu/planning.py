"""One cycle of the `imu` model: from a window to the filter's next motion and observations, and back."""

from __future__ import annotations

import math

from fpf_attitude.filters import step
from fpf_attitude.filters.belief import Belief, add_direction, add_noise
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import (
    output,
    process,
    published,
    recovery,
    strapdown,
    tracking,
)
from fpf_attitude.models.imu.aids import track
from fpf_attitude.models.imu.magnetometer import fit, readings
from fpf_attitude.models.imu.magnetometer.disturbance import has_heading
from fpf_attitude.models.imu.model import CYCLE, WIDE_TILT, ImuModel, attitude, has_own_north, recover
from fpf_attitude.models.imu.sources import (
    field,
    gnss,
    report,
    rest,
    velocity,
)
from fpf_attitude.models.imu.state import (
    HEADING,
    TILT,
    Source,
)
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

SEARCH_DENSITY = 0.2  # rad/√Hz of gravity as a plain direction
RECOVERING_TIME = 3.0  # s


@kernel
def begin(model: ImuModel, belief: Belief, accel: Vec, mag: Vec, given: bool) -> None:
    """Plan the first cycle. Unless the attitude was `given`, it comes from this sample."""
    strapdown.resume(model.strapdown, belief)
    force = strapdown.corrected_force(model.strapdown, accel)
    vec3.store(model.strapdown.accel, accel)
    velocity.restart(model.velocity, belief)
    recovery.begin(model.recovery)
    if given:
        model.recovery.aligning = False
        if _contradicts(belief, accel):
            recover(model, belief)
    else:
        so3.store(belief.quat, recovery.level_from(vec3.unit(force)))
        seen = so3.rotate(so3.load(belief.quat), mag)
        if has_heading(seen):
            field.take_heading(model.field, belief, seen, False)


@kernel
def _contradicts(belief: Belief, accel: Vec) -> bool:
    """Whether what looks like plain gravity lies far outside a narrow belief."""
    stddev = math.sqrt(belief.attitude_covariance[0, 0])
    error = vec3.angle(so3.rotate(so3.load(belief.quat), accel), vec3.UP)
    plain = abs(vec3.norm(accel) / STANDARD_GRAVITY - 1.0) < 0.15
    return plain and stddev <= WIDE_TILT and error > 2.0 * stddev + recovery.LOST_ANGLE


@kernel
def plan(model: ImuModel, belief: Belief) -> None:
    window = model.strapdown.window
    step.clear(belief)
    model.recovery.since_lost += window.duration
    up = so3.unrotate(so3.load(model.strapdown.level), vec3.UP)
    process.plan_rotation(model.process, model.strapdown, belief, model.rest.resting)
    _account_for_unseen_rotation(model, belief)
    readings.average(model.field.readings)
    mag = vec3.ZERO
    if model.field.readings.count > 0:
        mag = fit.corrected(model.field.calibrator.used, vec3.load(model.field.readings.body))
    rest.watch(model.rest, window, mag, up, field.in_use(model.field))

    tilt_variance = 0.5 * (belief.covariance[0, 0] + belief.covariance[1, 1])
    aligning, situation = model.recovery.aligning, model.situation
    situation.tilt_variance, situation.steady = (
        tilt_variance,
        model.rest.steady_for > model.tuning.steady_time,
    )
    model.tracking = not aligning and tilt_variance <= WIDE_TILT**2
    if model.tracking:
        tracking.plan(model, belief, up)
        return
    velocity.restart(model.velocity, belief)
    model.wheels.report.since_used = model.gnss.report.since_offered = math.inf
    if aligning:
        briefly = situation.steady or model.has_aids
        turn = recovery.align(model.recovery, belief, window, briefly)
        field.align(model.field, belief, turn, has_own_north(model, belief))
        velocity.relate_to_alignment(model.velocity, belief)
    else:
        _search(model, belief)


@kernel
def _search(model: ImuModel, belief: Belief) -> None:
    """With so wide a belief, gravity as a plain direction is accurate enough."""
    window = model.strapdown.window
    field.restart(model.field)
    model.expects_heading = True
    if strapdown.has_force(window):
        force = so3.unrotate(so3.load(model.strapdown.level), strapdown.mean_force(window))
        seen = vec3.scale(force, 1.0 / max(STANDARD_GRAVITY, 0.5 * vec3.norm(force)))
        add_direction(belief, seen, vec3.UP, SEARCH_DENSITY**2 / window.duration)


@kernel
def _account_for_unseen_rotation(model: ImuModel, belief: Belief) -> None:
    unseen, model.unseen_rotation = min(model.unseen_rotation, math.pi), 0.0
    add_noise(belief, HEADING, 1, unseen**2)
    if unseen > WIDE_TILT:
        recover(model, belief)
        vec3.store(model.strapdown.window.force, vec3.ZERO)
        readings.clear(model.field.readings)
    else:
        add_noise(belief, TILT, 2, unseen**2)


@kernel
def absorb(model: ImuModel, belief: Belief) -> None:
    """Go on from the corrected belief."""
    elapsed = model.strapdown.window.duration
    shown = attitude(model)
    report.update(model.rest.report, belief, Source.REST.value, elapsed)
    report.update(model.velocity.report, belief, Source.VELOCITY.value, elapsed)
    report.update(model.field.report, belief, Source.FIELD.value, elapsed)
    if model.has_aids or model.platform > 0:
        report.update(model.wheels.report, belief, Source.WHEELS.value, elapsed)
        report.update(model.constraint.report, belief, Source.CONSTRAINT.value, elapsed)
        report.update(model.ground.report, belief, Source.GROUND.value, elapsed)
        report.update(model.drag.report, belief, Source.DRAG.value, elapsed)
        report.update(model.gnss.report, belief, Source.GNSS.value, elapsed)
        report.update(model.heading.report, belief, Source.HEADING.value, elapsed)
        track.correct(model.track, (belief.correction[0], belief.correction[1], 0.0))
        model.true_north |= gnss.absorb(model.gnss, belief)
        for emptied in (
            model.wheels.inbox,
            model.gnss.velocities,
            model.gnss.fixes.inbox,
            model.heading.inbox,
        ):
            emptied.count = 0
    if field.in_use(model.field) or model.true_north:
        model.rest.doubted_turn = model.rest.doubted_rate = 0.0
    model.expects_heading &= not (model.field.north_known or model.true_north)
    strapdown.resume(model.strapdown, belief)
    field.resume(model.field)
    may_jump = not model.tracking or model.recovery.since_lost < RECOVERING_TIME
    output.take(model.output, shown, published.yaw(model, belief), so3.load(belief.quat), CYCLE, may_jump)
