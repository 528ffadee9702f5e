"""Rotor drag: a multirotor's thrust is along its z, so the force across that reveals its airspeed.

    e · f = −drag · e · v + height · e · (ω̇ × e_z) + noise,   for e forward and left

It applies to a multirotor in flight, while GNSS does not measure the velocity. Then v is against the air.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, add_noise, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import process, strapdown, vehicle
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.state import ACCEL_BIAS, HEIGHT, VELOCITY, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, UP, Vehicle

# Real ones have from half to one and a half times this. Too much only leans on gravity, as with no platform,
# while too little turns every residual into speed. It is not learnt, as less would explain any residual.
DRAG = 0.35  # 1/s: a lean of 20° at 10 m/s
DENSITY = 0.2  # m/s²/√Hz: what the rotors shake, and what this simple law leaves out
GUSTS = 0.5  # m/s/√s: a light breeze
FIRST_SPEED = 5.0  # m/s: a wind, or an unhurried flight
AIRSPEED = 10.0  # m/s/√Hz, a brisk flight, with which the velocity is held at zero; a tenth for the vertical


class DragSource(Struct):
    report: Report
    rate: Array = zeros(3)  # at the end of the last window, in the sensor's axes


@kernel
def observe(source: DragSource, belief: Belief, sensor: Strapdown, body: Vehicle) -> None:
    window = sensor.window
    force, velocity = strapdown.mean_force(window), vehicle.mean_velocity(belief, window)
    spin_up = vec3.scale(vec3.subtract(vec3.load(sensor.rate), vec3.load(source.rate)), 1.0 / window.duration)
    vec3.store(source.rate, vec3.load(sensor.rate))
    add_noise(belief, VELOCITY, 2, GUSTS**2 * window.duration)
    if source.report.since_offered > 1.0:
        add_noise(belief, VELOCITY, 2, FIRST_SPEED**2)
    swung = vec3.cross(strapdown.to_level(window, spin_up), vec3.load(body.axes[UP]))
    felt = vec3.add(force, swung, -belief.parameters.values[HEIGHT])
    variance = source.report.inflation * DENSITY**2 / window.duration
    for axis in (FORWARD, LEFT):
        along = vec3.load(body.axes[axis])
        innovation = -vec3.dot(along, vec3.add(felt, velocity, DRAG))
        row = add_observation(belief, Source.DRAG.value, innovation, variance, GATE, MOVES_UNGUARDED)
        vehicle.relate_velocity(body, belief, window, row, axis, DRAG)
        vehicle.relate_turn(body, belief, row, vec3.cross(along, felt), False)
        per_parameter = belief.observations.per_parameter[row]
        per_parameter[HEIGHT] = -vec3.dot(along, swung)
        for index in range(3):
            per_parameter[ACCEL_BIAS + index] = (
                -vec3.dot(along, vec3.load(window.axes[index])) / window.duration
            )
    for axis in range(3):
        density = AIRSPEED * (0.1 if axis == UP else 1.0)
        row = add_observation(
            belief,
            Source.VELOCITY.value,
            -velocity[axis],
            density**2 / window.duration,
            GATE,
            MOVES_UNGUARDED,
        )
        process.relate_velocity(belief, row, vec3.axis(axis), strapdown.impulse_beyond_mean(window))
