"""The ground, which is near level on average:

    e_z = up + noise

It applies to a wheeled platform, and weighs by the ground covered. So it says nothing to a robot that stands
or creeps on a ramp, and the gyro still shows every hill.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import vehicle
from fpf_attitude.models.imu.sources.report import GATE, NO_GATE, Report
from fpf_attitude.models.imu.state import VELOCITY, Source
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, UP, Vehicle

REVERSING = 2.5  # m/s: the spread of speeds at which wheeled vehicles reverse
ROAD_SPEED = 0.3  # m/s at which it has half its weight: slower, one ramp lasts many seconds
LEAST_SPEED = 5.0  # m/s assumed of a moving vehicle where nothing measures it, so that it has full weight


class Tuning(Struct):
    slope: float = 0.069  # rad/√Hz
    camber: float = 0.018  # rad/√Hz


class GroundSource(Struct):
    tuning: Tuning
    report: Report


@kernel
def observe(source: GroundSource, belief: Belief, elapsed: float, body: Vehicle, speed: float) -> None:
    tuning = source.tuning
    if speed < 0.1 * ROAD_SPEED:
        return
    weight = elapsed / (1.0 + (ROAD_SPEED / speed) ** 2)
    for axis, density in ((FORWARD, tuning.slope), (LEFT, tuning.camber)):
        rise = body.axes[axis, UP]
        # A steep slope is seldom, but then it lasts.
        variance = density**2 / weight * (1.0 + (rise / density) ** 2) ** 2
        row = add_observation(belief, Source.GROUND.value, -rise, variance, GATE, MOVES_UNGUARDED)
        vehicle.relate_turn(body, belief, row, vec3.cross(vec3.load(body.axes[axis]), vec3.UP), True)


@kernel
def prefer_forwards(belief: Belief, elapsed: float, body: Vehicle, speed: float) -> None:
    """While GNSS gives a `speed` but no north yet: e_x · v = speed, the more surely the faster it goes."""
    if speed > REVERSING:
        forward = vec3.load(body.axes[FORWARD])
        variance = speed**2 * (1.0 + (REVERSING / (speed - REVERSING)) ** 2 / elapsed)
        innovation = speed - vec3.dot(forward, vec3.load(belief.states[VELOCITY:]))
        row = add_observation(belief, Source.GROUND.value, innovation, variance, NO_GATE, MOVES_UNGUARDED)
        vec3.store(belief.observations.per_state[row][VELOCITY:], forward)
        vehicle.relate_turn(body, belief, row, vec3.cross(forward, vec3.load(belief.states[VELOCITY:])), True)
