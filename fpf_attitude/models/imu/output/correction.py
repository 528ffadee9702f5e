"""What of a cycle's update reaches the output.

With no source of heading the yaw is the integral of the published rate, as REP 105 asks of `odom`. A better
bias also tells the belief how far it has drifted. That is kept out of the yaw, and goes into its variance.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import log
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.output import attitude, bias, covariance
from fpf_attitude.models.imu.sources import standstill
from fpf_attitude.models.imu.sources.report import in_use

RECOVERING_TIME = 3.0  # s after a loss in which the output may jump
NOTABLE_JUMP = 0.05  # rad of heading
SUDDEN = 0.1  # rad: after a larger error of the gyro too, as spreading it out would take seconds


@kernel
def apply(model: ImuModel, belief: Belief, period: float) -> None:
    """Before the strapdown takes the updated belief."""
    output, sensor, level = model.output, model.strapdown, so3.load(belief.quat)
    shown = attitude.current(output, sensor)
    has_source = _has_heading_source(model)
    by_bends = model.conditions.by_wheels and not (has_source or in_use(model.yaw_rate.report, SILENCE))
    bias.update(output.bias, belief, model.rest.resting, by_bends)
    x, y, z = vec3.load(output.bias.turn) if model.tracking and not output.immediate else vec3.ZERO
    holding = 0.0
    if has_source or output.immediate or sensor.window.duration == 0.0:
        output.yaw = covariance.yaw(model, belief) + z * (model.north.state != owner.TRUE)
    else:
        output.yaw += vec3.combine(sensor.window.axes, vec3.load(output.rate_offset))[2]
        if model.tracking:
            turned = strapdown.turned(sensor.window)[2] + output.yaw_gained
            holding = standstill.holding_rate(model.standstill, turned, sensor.window.duration)
        else:  # the update of a wide belief also turns the level frame about the vertical
            output.yaw -= so3.twist(so3.multiply(level, so3.inverse(so3.load(sensor.level))))
    so3.store(output.to_world, so3.multiply(so3.about_z(output.yaw), so3.from_mrp((x, y, 0.0))))
    if not output.immediate:
        offset = vec3.transform(sensor.gyro_matrix, bias.withheld(output.bias, belief))
        offset = vec3.add(offset, so3.unrotate(level, vec3.UP), holding)
        vec3.store(output.rate_offset, offset)
        output.yaw_rate = so3.rotate(level, offset)[2]
    erred = model.trust.error > SUDDEN and model.trust.since_error < RECOVERING_TIME
    may_jump = not model.tracking or model.tilt_monitor.since_lost < RECOVERING_TIME or erred
    attitude.correct(output, shown, level, period, may_jump)
    if output.jumped and sensor.window.duration > 0.0:
        jump = so3.twist(so3.multiply(so3.multiply(so3.load(output.to_world), level), so3.inverse(shown)))
        if abs(jump) > NOTABLE_JUMP:
            reason = log.REALIGNED if may_jump else _mover_of_heading(model)
            log.write(model.integrity.log, sensor.time, log.JUMP, model.north.state, reason, jump)


@kernel
def _mover_of_heading(model: ImuModel) -> int:
    if model.north.state != owner.TRUE:
        return owner.BY_FIELD if model.north.has_field else owner.LOST
    if in_use(model.heading.report, SILENCE):
        return owner.BY_HEADING
    return owner.BY_GNSS if model.gnss.report.since_offered < SILENCE else model.north.reason


@kernel
def _has_heading_source(model: ImuModel) -> bool:
    """A disturbed field counts, as the heading is still kept to its north."""
    field, since_aid = model.field, min(model.gnss.report.since_offered, model.heading.report.since_offered)
    by_field = model.north.has_field and field.readings.unit > 0.0 and field.since_sample < SILENCE
    return by_field or (model.north.state == owner.TRUE and since_aid < SILENCE)
