"""Rotor drag: a multirotor's thrust is along its z, so the force across that reveals its airspeed.

    e · f = −drag · e · v + noise,   for e forward and left

It applies to a multirotor in flight, while GNSS does not measure the velocity. Then v is against the air.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, observe, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import strapdown, vehicle
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.state import ACCEL_BIAS, ROTOR_DRAG, VELOCITY, Source
from fpf_attitude.models.imu.strapdown import Window
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, Vehicle

USUAL_DRAG = 0.2  # 1/s


class Tuning(Struct):
    density: float = 0.1  # m/s²/√Hz
    turning: float = 0.2  # m/s/√Hz more for each rad/s: the IMU may lie off the centre of mass
    gusts: float = 0.2  # m/s/√s
    first_speed: float = 4.0  # m/s
    climb: float = 3.0  # m/s/√Hz with which the vertical velocity is held at zero


class DragSource(Struct):
    tuning: Tuning
    report: Report


@kernel
def plan(source: DragSource, belief: Belief, window: Window, body: Vehicle) -> None:
    tuning, drag = source.tuning, belief.parameters.values[ROTOR_DRAG]
    force, velocity = strapdown.mean_force(window), vehicle.mean_velocity(belief, window)
    widen(belief, VELOCITY, 2, tuning.gusts**2 * window.duration)
    if source.report.since_offered > 1.0:
        widen(belief, VELOCITY, 2, tuning.first_speed**2)
    noise = tuning.density**2 + tuning.turning**2 * window.squared_rate / window.duration
    variance = source.report.inflation * noise / window.duration
    for axis in (FORWARD, LEFT):
        along = vec3.load(body.axes[axis])
        innovation = -vec3.dot(along, vec3.add(force, velocity, drag))
        row = observe(belief, Source.DRAG.value, innovation, variance, GATE, MOVES_UNGUARDED)
        vehicle.relate_velocity(body, belief, window, row, axis, drag)
        vehicle.relate_turn(body, belief, row, vec3.cross(along, force), False)
        per_parameter = belief.rows.per_parameter[row]
        per_parameter[ROTOR_DRAG] = vec3.dot(along, velocity)
        for sensor_axis in range(3):
            per_parameter[ACCEL_BIAS + sensor_axis] = (
                -vec3.dot(along, vec3.load(window.axes[sensor_axis])) / window.duration
            )
    row = observe(
        belief, Source.VELOCITY.value, -velocity[2], tuning.climb**2 / window.duration, GATE, MOVES_UNGUARDED
    )
    belief.rows.per_state[row, VELOCITY + 2] = 1.0
