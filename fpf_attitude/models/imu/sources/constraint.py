"""The non-holonomic constraint: the axle moves neither sideways nor up.

    e_y · v = lever · ω_z + noise        e_z · v = −lever · ω_y + noise

It applies to a wheeled platform, unless its odometry measures those two.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import vehicle
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.state import LEVER_ARM, Source
from fpf_attitude.models.imu.strapdown import Window
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, UP, Vehicle

SWERVE = 0.001  # rad/√Hz of the direction of travel, as tyres slip


class Tuning(Struct):
    density: float = 0.035  # m/s/√Hz
    unsure: float = 0.85  # rad/√Hz, for the part of the speed that is not known


class ConstraintSource(Struct):
    tuning: Tuning
    report: Report


@kernel
def observe(
    source: ConstraintSource, belief: Belief, window: Window, body: Vehicle, unknown_speed: float
) -> None:
    tuning, velocity = source.tuning, vehicle.mean_velocity(belief, window)
    speed = vec3.dot(vec3.load(body.axes[FORWARD]), velocity)
    for axis in (LEFT, UP):
        swing = vehicle.swing(body)[axis]
        noise = tuning.density**2 + (SWERVE * speed) ** 2
        variance = (source.report.inflation * noise + (tuning.unsure * unknown_speed) ** 2) / window.duration
        innovation = belief.parameters.values[LEVER_ARM] * swing - vec3.dot(
            vec3.load(body.axes[axis]), velocity
        )
        row = add_observation(belief, Source.CONSTRAINT.value, innovation, variance, GATE, MOVES_UNGUARDED)
        vehicle.relate_velocity(body, belief, window, row, axis, 1.0)
        belief.observations.per_parameter[row, LEVER_ARM] = -swing
