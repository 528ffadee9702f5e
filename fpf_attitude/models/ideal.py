"""The paper's model: a gyro whose bias is known, and two noisy directions.

A reading whose reference is given is used as it is. Otherwise the acceleration counts in g against the
vertical, and the field as a unit vector against north and the dip that the readings show.
"""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters import step
from fpf_attitude.filters.belief import ATTITUDE, Belief, add_direction, add_noise
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.alignment import level_from
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings

WIDE_TILT = 0.1  # rad², over both axes: beyond it the mean predicts nothing
MEMORY = 10.0  # s of the dip, and of the innovations
LONGEST_INTERVAL = 1.0  # s that one reading of the field may stand for
MISFIT = 5.0  # standard deviations of the innovations' mean
KNOWN_YAW = 0.001  # rad: with no field, the first yaw is 0 by definition
UNKNOWN_YAW = math.pi / 3  # rad: with one, the first sample may lack it, or be far from level


class IdealModel(Struct):
    gyro_noise_density: float
    direction_noise_density: float
    gyro_bias: Array = zeros(3)
    reads_imu: bool  # gravity's reference is not given, so the readings are in SI units
    finds_field: bool
    gravity_reference: Array = zeros(3)
    magnetic_reference: Array = zeros(3)
    north: Array = zeros(3)  # magnetic, and level
    rise: float  # the unit field's upward part
    rise_time: float  # s over which that is a mean
    since_field: float = math.inf
    awaits_field: bool  # for its first heading
    field: Array = zeros(3)  # of this sample
    innovations: Array = zeros(2, 3)  # of each direction, in the world: means over `MEMORY`


def configure(model: IdealModel, settings: Settings) -> None:
    model.gyro_noise_density = settings.gyro_noise_density
    model.direction_noise_density = settings.direction_noise_density
    model.gyro_bias[:] = settings.initial_gyro_bias
    model.reads_imu, model.finds_field = (
        not any(settings.gravity_reference),
        not any(settings.magnetic_reference),
    )
    model.gravity_reference[:] = vec3.UP if model.reads_imu else settings.gravity_reference
    to_true_north = so3.about_z(-(settings.declination or 0.0))
    model.magnetic_reference[:] = so3.rotate(to_true_north, vec3.load(np.array(settings.magnetic_reference)))
    # In a world whose vertical is given as y, some other level direction has to serve as north.
    vertical, north = vec3.unit(vec3.load(model.gravity_reference)), so3.rotate(to_true_north, vec3.axis(1))
    east = vec3.cross(north, vertical)
    model.north[:] = vec3.unit(vec3.cross(vertical, east)) if any(east) else vec3.perpendicular(vertical)


def prior(belief: Belief, settings: Settings) -> Array:
    """The standard deviation of every coordinate."""
    belief.dimension = ATTITUDE
    stddev = np.full(ATTITUDE, settings.initial_stddev)
    if not any(settings.gravity_reference + settings.initial_orientation_wxyz):
        stddev[2] = UNKNOWN_YAW if settings.use_mag else KNOWN_YAW
    return stddev


@kernel
def begin(model: IdealModel, belief: Belief, accel: Vec, mag: Vec, given: bool) -> None:
    """Unless it was `given`, the attitude fits the first sample: gravity exactly, the field as it can."""
    if given:
        return
    vertical = vec3.load(model.gravity_reference)
    so3.store(belief.quat, level_from(accel) if model.reads_imu else so3.between(accel, vertical))
    model.awaits_field = True
    vec3.store(model.field, mag)


@kernel
def prepare(
    model: IdealModel, belief: Belief, dt: float, gyro: Vec, accel: Vec, mag: Vec, unseen: float
) -> None:
    """dR = R [ω dt + dB]×, and dZ = Rᵀ r dt + dW for each direction that is not a zero vector."""
    turn = so3.exp(vec3.scale(vec3.subtract(gyro, vec3.load(model.gyro_bias)), dt))
    so3.store(belief.quat, so3.normalise(so3.multiply(so3.load(belief.quat), turn)))
    add_noise(belief, 0, ATTITUDE, model.gyro_noise_density**2 * dt + min(unseen, math.pi) ** 2)
    model.since_field += dt
    # Not as a unit vector: only in their own size do the body's accelerations average away.
    accel = vec3.scale(accel, 1.0 / STANDARD_GRAVITY) if model.reads_imu else accel
    if vec3.norm(accel) > 0.0:
        _observe(model, belief, 0, accel, vec3.load(model.gravity_reference), dt)
    if vec3.norm(mag) == 0.0:
        return
    vec3.store(model.field, mag)
    interval = dt if math.isinf(model.since_field) else min(model.since_field, LONGEST_INTERVAL)
    model.since_field = 0.0
    if model.finds_field:
        _find_dip(model, accel, vec3.unit(mag), interval)
        _observe(model, belief, 1, vec3.unit(mag), vec3.load(model.magnetic_reference), interval)
    else:
        _observe(model, belief, 1, mag, vec3.load(model.magnetic_reference), dt)


@kernel
def run(model: IdealModel, belief: Belief, storage: Array, markov: Array) -> bool:
    """The first field sets the heading within the cycle, so that the smoother takes that for an update."""
    if model.awaits_field and vec3.norm(vec3.load(model.field)) > 0.0:
        _face_field(model, belief, vec3.load(model.field))
    return step.run(belief, storage, markov)


@kernel
def is_misfit(model: IdealModel) -> bool:
    """Whether a direction's innovations keep to one side, by more than its noise explains."""
    largest = max(vec3.norm(vec3.load(model.innovations[0])), vec3.norm(vec3.load(model.innovations[1])))
    return largest > MISFIT * model.direction_noise_density / math.sqrt(2.0 * MEMORY)


@kernel
def _observe(model: IdealModel, belief: Belief, index: int, seen: Vec, world: Vec, interval: float) -> None:
    add_direction(belief, seen, world, model.direction_noise_density**2 / interval)
    is_wide = belief.covariance[0, 0] + belief.covariance[1, 1] > WIDE_TILT
    innovation = vec3.ZERO if is_wide else vec3.subtract(so3.rotate(so3.load(belief.quat), seen), world)
    mean = model.innovations[index]
    vec3.accumulate(mean, vec3.subtract(innovation, vec3.load(mean)), min(interval / MEMORY, 1.0))


@kernel
def _face_field(model: IdealModel, belief: Belief, mag: Vec) -> None:
    vertical, quat = vec3.unit(vec3.load(model.gravity_reference)), so3.load(belief.quat)
    north = vec3.load(model.north if model.finds_field else model.magnetic_reference)
    heading = so3.angle_about(vertical, so3.rotate(quat, mag), north)
    so3.store(belief.quat, so3.multiply(so3.exp(vec3.scale(vertical, heading)), quat))
    model.awaits_field = False


@kernel
def _find_dip(model: IdealModel, accel: Vec, field: Vec, interval: float) -> None:
    """From the product of the two readings, which no attitude changes, so a wrong one cannot teach it."""
    gravity = vec3.load(model.gravity_reference)
    if vec3.norm(accel) > 0.0:
        model.rise_time = min(model.rise_time + interval, MEMORY)
        model.rise += (vec3.dot(accel, field) / vec3.norm(gravity) - model.rise) * interval / model.rise_time
    rise = max(-1.0, min(model.rise, 1.0))
    level = vec3.scale(vec3.load(model.north), math.sqrt(1.0 - rise**2))
    vec3.store(model.magnetic_reference, vec3.add(level, vec3.unit(gravity), rise))
