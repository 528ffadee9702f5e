"""The vehicle's own axes, forward, left and up, and observations along them."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, strapdown
from fpf_attitude.models.imu.state import MOUNTING, TILT, VELOCITY
from fpf_attitude.models.imu.strapdown import Window

FORWARD, LEFT, UP = 0, 1, 2
STEEPEST = math.cos(math.radians(50.0))  # beyond it the vehicle has fallen over, or the mounting is wrong


class Vehicle(Struct):
    mounting: Array = identity_quat()  # sensor to vehicle, as given
    antenna: Array = zeros(3)  # from the IMU, in the sensor's axes
    axes: Array = zeros(3, 3)  # rows, in the level frame, as means over the window
    rate: Array = zeros(3)  # about those axes
    toppled_for: float


@kernel
def to_sensor(vehicle: Vehicle, parameters: Array) -> so3.Quat:
    error = so3.exp(vec3.load(parameters[MOUNTING:]))
    return so3.multiply(so3.inverse(so3.load(vehicle.mounting)), error)


@kernel
def locate(vehicle: Vehicle, belief: Belief, window: Window) -> None:
    axes, turned = so3.columns(to_sensor(vehicle, belief.parameters.values)), strapdown.turned(window)
    for axis in range(3):
        vec3.store(vehicle.axes[axis], strapdown.to_level(window, axes[axis]))
        vehicle.rate[axis] = vec3.dot(vec3.load(vehicle.axes[axis]), turned) / window.duration
    toppled = vec3.unit(vec3.load(vehicle.axes[UP]))[2] < STEEPEST
    vehicle.toppled_for = vehicle.toppled_for + window.duration if toppled else 0.0


@kernel
def swing(vehicle: Vehicle) -> Vec:
    """ω × e_x: the velocity along its axes that each metre ahead of the axle adds."""
    return 0.0, vehicle.rate[UP], -vehicle.rate[LEFT]


@kernel
def mean_velocity(belief: Belief, window: Window) -> Vec:
    return vec3.subtract(vec3.load(belief.states[VELOCITY:]), strapdown.velocity_beyond_mean(window))


@kernel
def relate_velocity(
    vehicle: Vehicle, belief: Belief, window: Window, row: int, axis: int, factor: float
) -> None:
    """Make `row` an observation of `factor` times the window's mean velocity along one of the axes."""
    along = vec3.scale(vec3.load(vehicle.axes[axis]), factor)
    process.relate_velocity(belief, row, along, strapdown.impulse_beyond_mean(window))
    relate_turn(vehicle, belief, row, vec3.cross(along, mean_velocity(belief, window)), True)


@kernel
def relate_turn(vehicle: Vehicle, belief: Belief, row: int, slope: Vec, with_tilt: bool) -> None:
    """The observation grows by `slope` · θ when the vehicle's axes turn by θ in the level frame."""
    about_own = vec3.transform(vehicle.axes, slope)
    # A change of the rotation vector m turns the axes by (I − [m]× / 2) times as much.
    per_error = vec3.add(
        about_own, vec3.cross(vec3.load(belief.parameters.values[MOUNTING:]), about_own), 0.5
    )
    vec3.accumulate(belief.observations.per_parameter[row][MOUNTING:], per_error, 1.0)
    for axis in range(2 * with_tilt):
        belief.observations.per_state[row, TILT + axis] += slope[axis]
