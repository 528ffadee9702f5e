"""The paper's model: an unbiased gyro, and two noisy directions that are used as given."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.filters.belief import ATTITUDE, Belief, add_direction, add_noise
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import Settings


class IdealModel(Struct):
    gyro_noise_density: float
    direction_noise_density: float
    gravity_reference: Array = zeros(3)
    magnetic_reference: Array = zeros(3)


def configure(model: IdealModel, settings: Settings) -> None:
    model.gyro_noise_density = settings.gyro_noise_density
    model.direction_noise_density = settings.direction_noise_density
    model.gravity_reference[:] = settings.gravity_reference
    to_true_north = so3.about_z(-(settings.declination or 0.0))
    model.magnetic_reference[:] = so3.rotate(to_true_north, vec3.load(np.array(settings.magnetic_reference)))


def prior(belief: Belief, settings: Settings) -> Array:
    """The standard deviation of every coordinate."""
    belief.dimension = ATTITUDE
    return np.full(ATTITUDE, settings.initial_stddev)


@kernel
def align(model: IdealModel, belief: Belief, accel: Vec, mag: Vec) -> None:
    """Turn the belief so that the first sample fits: gravity exactly, the field as well as it can."""
    vertical = vec3.unit(vec3.load(model.gravity_reference))
    tilt = so3.between(accel, vertical)
    heading = so3.angle_about(vertical, so3.rotate(tilt, mag), vec3.load(model.magnetic_reference))
    so3.store(belief.quat, so3.multiply(so3.exp(vec3.scale(vertical, heading)), tilt))


@kernel
def prepare(
    model: IdealModel, belief: Belief, dt: float, gyro: Vec, accel: Vec, mag: Vec, unseen: float
) -> None:
    """dR = R [ω dt + dB]×, and dZ = Rᵀ r dt + dW for each direction that is not a zero vector."""
    so3.store(belief.quat, so3.normalise(so3.multiply(so3.load(belief.quat), so3.exp(vec3.scale(gyro, dt)))))
    add_noise(belief, 0, ATTITUDE, model.gyro_noise_density**2 * dt + min(unseen, math.pi) ** 2)
    variance = model.direction_noise_density**2 / dt
    if vec3.norm(accel) > 0.0:
        add_direction(belief, accel, vec3.load(model.gravity_reference), variance)
    if vec3.norm(mag) > 0.0:
        add_direction(belief, mag, vec3.load(model.magnetic_reference), variance)
