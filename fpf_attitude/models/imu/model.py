"""Everything that the `imu` model remembers, and what it does with each sample."""

from __future__ import annotations

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import Belief, add_noise
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import guard, learning, output, process, recovery, strapdown, vehicle
from fpf_attitude.models.imu.aids import track
from fpf_attitude.models.imu.magnetometer import fit, readings
from fpf_attitude.models.imu.situation import Situation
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
from fpf_attitude.models.imu.state import (
    HEADING,
)

# A little under 0.2 s, so that rounding in the stamps cannot move a cycle by a sample.
CYCLE = 0.1987
WIDE_TILT = 0.25  # rad: beyond it the velocity does not respond linearly
LOST_HEADING = 0.6  # rad: beyond it, true north must be sought afresh


class Tuning(Struct):
    steady_time: float = 0.96  # s of steady readings, after which nothing shakes
    tilt_floor: float = 0.0035  # rad added to the published covariance, for what averaging cannot remove
    heading_floor: float = 0.004


class ImuModel(Struct):
    tuning: Tuning
    platform: int
    expects_heading: bool  # until one comes, the yaw means nothing
    situation: Situation
    learning: learning.Learning
    strapdown: strapdown.Strapdown
    process: process.Process
    vertical: guard.Vertical
    recovery: recovery.Recovery
    vehicle: vehicle.Vehicle
    track: track.Track
    output: output.Output
    rest: rest.RestSource
    velocity: velocity.VelocitySource
    field: field.FieldSource
    wheels: wheels.WheelSource
    constraint: constraint.ConstraintSource
    ground: ground.GroundSource
    drag: drag.DragSource
    gnss: gnss.GnssSource
    heading: heading.HeadingSource
    has_aids: bool
    true_north: bool
    tracking: bool  # this cycle is an ordinary one
    unseen_rotation: float  # rad that gaps and clipping may have hidden in this window
    misfits: int  # aids that are found wrong


@kernel
def add_sample(model: ImuModel, dt: float, gyro: Vec, accel: Vec, unseen: float) -> bool:
    """`unseen` is the rotation that the gyro may have missed. True if a cycle is due."""
    strapdown.integrate(model.strapdown, dt, gyro, accel)
    output.advance(model.output, dt)
    model.unseen_rotation += unseen
    cycle_time = 0.25 * CYCLE if model.recovery.aligning else CYCLE
    return model.strapdown.window.duration > cycle_time or unseen > WIDE_TILT


@kernel
def add_field(model: ImuModel, mag: Vec, age: float) -> None:
    offset = vec3.load(model.field.calibrator.used.values[fit.HARD :])
    readings.add(model.field.readings, model.strapdown, mag, age, offset)


@kernel
def attitude(model: ImuModel) -> Quat:
    return output.attitude(model.output, so3.load(model.strapdown.level))


@kernel
def recover(model: ImuModel, belief: Belief) -> None:
    model.recovery.count += model.recovery.since_lost > recovery.SHORTEST_ALIGNMENT
    model.recovery.since_lost = 0.0
    recovery.begin(model.recovery)
    field.restart(model.field)
    add_noise(belief, HEADING, 1, WIDE_TILT**2)
    if belief.ring.is_open:
        ring.end(belief, False)
    model.true_north &= (
        belief.covariance[HEADING, HEADING] + belief.motion.noise[HEADING, HEADING] < LOST_HEADING**2
    )


@kernel
def has_own_north(model: ImuModel, belief: Belief) -> bool:
    """Whether the heading belongs to an aid, so that the field can only say where it points itself."""
    return model.true_north or belief.ring.is_open
