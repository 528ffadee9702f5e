"""From the position stage to its columns of an output row."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.plane import phasor
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.pose import map, odom
from fpf_attitude.pose.stage import Stage
from fpf_attitude.stream import rows

LEAST_VARIANCE = 1e-6  # of anything. robot_localization takes 0 for perfect.


@kernel
def write(stage: Stage, model: ImuModel, output: Array) -> None:
    """After the attitude's columns. What is not known yet stays NaN, but TF needs the odom pose at once."""
    own, reckoned = stage.motion, stage.odom
    output[rows.TO_ODOM] = reckoned.turn
    vec3.store(output[rows.ODOM_POSITION :], vec3.load(reckoned.position))
    so3.store(output[rows.ODOM_QUAT :], so3.multiply(so3.about_z(reckoned.turn), so3.load(reckoned.last)))
    if own.is_known:
        vec3.store(output[rows.VELOCITY :], vec3.load(stage.velocity))
    if stage.map.is_known:
        level = stage.map.level.position
        vec3.store(output[rows.POSITION :], (level.real, level.imag, stage.map.height.position.real))
        map.write_covariance(stage.map, output[rows.POSITION_COVARIANCE :])
    if stage.map.is_known and stage.map.has_north:
        so3.store(
            output[rows.TO_MAP :], so3.multiply(so3.load(stage.map.to_map), so3.about_z(-reckoned.turn))
        )
    _write_twist(stage, model, output)
    _write_odom_variances(stage, output)


@kernel
def _write_twist(stage: Stage, model: ImuModel, output: Array) -> None:
    own, twist = stage.motion, vec3.load(stage.motion.twist)
    rate = vec3.add(vec3.load(model.strapdown.rate), vec3.load(model.output.rate_offset), 1.0)
    vec3.store(output[rows.TWIST :], twist)
    vec3.store(output[rows.TWIST + 3 :], so3.rotate(so3.load(model.vehicle.mounting), rate))
    of_wheels = (own.scale_variance * vec3.dot(twist, twist) + model.wheels.inbox.noise**2) * own.by_wheels
    output[rows.TWIST_VARIANCE] = own.variance + of_wheels + stage.unsteered_variance + LEAST_VARIANCE
    output[rows.TWIST_VARIANCE + 1] = own.rate_variance + LEAST_VARIANCE


@kernel
def _write_odom_variances(stage: Stage, output: Array) -> None:
    reckoned, attitude, target = stage.odom, output[rows.COVARIANCE :], output[rows.ODOM_VARIANCE :]
    even, oval = reckoned.spread.even + LEAST_VARIANCE, reckoned.spread.oval
    height = reckoned.height_variance + LEAST_VARIANCE
    if not stage.motion.is_known:
        even = height = rows.UNKNOWN_POSITION_VARIANCE
    vec3.store(target, (even + oval.real, oval.imag, even - oval.real))
    yaw = odom.yaw_variance(reckoned) + LEAST_VARIANCE
    # Without wheels the way was turned by north too, whose error is no part of this yaw.
    with_yaw = reckoned.spread.with_heading * (yaw / max(reckoned.spread.heading_variance, yaw))
    vec3.store(target[3:], (height, with_yaw.real, with_yaw.imag))
    # The tilt's covariance in the form of a `Spread`, whose oval turns twice as fast as its axes.
    even = 0.5 * (attitude[0] + attitude[4])
    oval = complex(attitude[0] - even, attitude[1]) * phasor(2.0 * reckoned.turn)
    vec3.store(target[6:], (even + oval.real, oval.imag, even - oval.real))
    target[9] = yaw
