"""What each input says, and which of those measures are compared."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu.integrity.comparison import (
    ACCELERATION,
    ALIGNED,
    ANY_TURN,
    CLIMB,
    DIRECTION,
    EITHER_WAY,
    SPEED,
    TIMING,
    TURN,
    WORLD_VELOCITY,
    Comparison,
    compare,
)
from fpf_attitude.models.imu.integrity.handedness import Handedness
from fpf_attitude.models.imu.integrity.inputs import WHEELS
from fpf_attitude.models.imu.integrity.measure import Mean, Measure, power, slope, take, unit
from fpf_attitude.models.imu.integrity.repeats import Repeats

CLEAR = 1.5  # times the noise's power, for an acceleration to show north


class Compass(Struct):
    """An input that shows north: the turn from the level frame to the world."""

    samples: Mean
    north: Measure
    heard_at: float = -math.inf
    angle: float  # of that north, counted on through whole turns
    turn: Measure  # of the body, by this input
    with_gyro: Comparison


class Motion(Struct):
    """An input that shows the velocity."""

    samples: Mean
    velocity: Measure
    speed: Measure
    acceleration: Measure


class Receiver(Struct):
    """GNSS velocity, or the velocity between fixes."""

    repeats: Repeats
    motion: Motion
    course: Compass  # of a vehicle that rolls along its forward axis
    strays: bool  # its latest value was passed over
    north: Measure  # from how its acceleration is turned against the IMU's
    scatter: float = math.inf  # the mean square by which those two differ otherwise
    with_imu: Comparison
    with_wheels: Comparison
    course_with_imu: Comparison
    course_with_heading: Comparison
    heading_with_imu: Comparison
    estimate_with_imu: Comparison


class Pairs(Struct):
    turning: Mean  # the `witness`'s two turns, as the real and the imaginary part
    turn: Measure  # its own
    swing: Mean  # the velocity that a metre of lever arm gives
    imu: Motion
    antenna: Motion  # the same, of the GNSS antenna
    imu_climb: Motion
    climb: Motion  # by GNSS
    wheel_repeats: Repeats
    wheels: Motion
    rolling: Mean  # their velocity at the antenna: forward, and left as the imaginary part
    fix_time: float = -math.inf
    velocity: Receiver
    fixes: Receiver
    heading_repeats: Repeats
    heading: Compass
    field: Compass
    weakest_field: float = math.inf  # of its level part as read, ever
    strongest_field: float
    iron_is_false: bool
    handedness: Handedness
    estimate: Measure  # the filter's own north
    magnetic_north: Measure  # where that puts the field
    field_with_north: Comparison
    wheels_with_imu: Comparison
    velocity_with_fixes: Comparison
    climb_with_imu: Comparison
    parameters: Comparison  # with their priors
    frozen: Comparison  # readings, with the noise that they used to have


@kernel
def comparisons(pairs: Pairs) -> tuple[Comparison, ...]:
    velocity, fixes = pairs.velocity, pairs.fixes
    return (
        pairs.field.with_gyro,
        pairs.field_with_north,
        pairs.heading.with_gyro,
        pairs.wheels_with_imu,
        pairs.velocity_with_fixes,
        pairs.climb_with_imu,
        pairs.parameters,
        pairs.frozen,
        velocity.with_imu,
        velocity.with_wheels,
        velocity.course.with_gyro,
        velocity.course_with_imu,
        velocity.course_with_heading,
        velocity.heading_with_imu,
        velocity.estimate_with_imu,
        fixes.with_imu,
        fixes.with_wheels,
        fixes.course.with_gyro,
        fixes.course_with_imu,
        fixes.course_with_heading,
        fixes.heading_with_imu,
        fixes.estimate_with_imu,
    )


@kernel
def compare_field(pairs: Pairs, step: float) -> None:
    compare(pairs.field.with_gyro, TURN, pairs.turn, pairs.field.turn, ALIGNED, step)


@kernel
def compare_aids(pairs: Pairs, step: float) -> None:
    """The reference comes first, so that a gain is that of the likelier culprit."""
    felt, velocity, fixes = pairs.imu.acceleration, pairs.velocity, pairs.fixes
    for compass in (pairs.heading, velocity.course, fixes.course):
        compare(compass.with_gyro, TURN, pairs.turn, compass.turn, ALIGNED, step)
    compare(pairs.field_with_north, DIRECTION, pairs.magnetic_north, pairs.field.north, ALIGNED, step)
    compare(pairs.wheels_with_imu, ACCELERATION, felt, pairs.wheels.acceleration, ALIGNED, step)
    compare(
        pairs.velocity_with_fixes,
        WORLD_VELOCITY,
        fixes.motion.velocity,
        velocity.motion.velocity,
        ALIGNED,
        step,
    )
    compare(
        pairs.climb_with_imu, CLIMB, pairs.imu_climb.acceleration, pairs.climb.acceleration, ALIGNED, step
    )
    for receiver in (velocity, fixes):
        # Without wheels, a vehicle that seems to face the other way may be reversing.
        course = receiver.course.north
        sense = ALIGNED if course.inputs & WHEELS else EITHER_WAY
        compare(receiver.with_wheels, SPEED, receiver.motion.speed, pairs.wheels.speed, ALIGNED, step)
        compare(
            receiver.with_imu,
            ACCELERATION,
            pairs.antenna.acceleration,
            receiver.motion.acceleration,
            ANY_TURN,
            step,
        )
        _take_north(receiver, pairs.turn)
        compare(receiver.course_with_imu, DIRECTION, receiver.north, course, sense, step)
        compare(receiver.heading_with_imu, DIRECTION, receiver.north, pairs.heading.north, ALIGNED, step)
        compare(receiver.estimate_with_imu, DIRECTION, receiver.north, pairs.estimate, ALIGNED, step)
        compare(receiver.course_with_heading, DIRECTION, course, pairs.heading.north, sense, step)


@kernel
def _take_north(receiver: Receiver, turn: Measure) -> None:
    """Only from an acceleration that both have felt alike, and that stands out from their noise."""
    each, acceleration = receiver.with_imu, receiver.motion.acceleration
    if not each.live:
        receiver.scatter = math.inf
    noise = min(each.noise, CLEAR * receiver.scatter + ACCELERATION.floor**2)
    felt = each.live and each.common > max(CLEAR * noise, 0.5 * abs(each.product))
    variance = 0.5 * noise / each.common if felt else 0.0
    if each.steps > 1:
        receiver.scatter = 0.75 * min(receiver.scatter, 4.0 * each.noise) + 0.25 * power(each.residual)
    slack = slope(turn) * TIMING  # an acceleration that turns with the body, and is late
    take(receiver.north, acceleration.inputs * felt, acceleration.time, unit(each.product), variance, slack)
