"""The wheels' velocity, along the vehicle's axes a little while ago:

    scale · reading_i + lever · (ω × e_x)_i = e_i · v − (age + delay) · d(e_i · v)/dt + noise

The forward axis applies whenever a speed has come. The other two apply once either has read more than 0, as
on a mecanum base, on legs or with a DVL; until then `constraint` says the same. A moment's slip is rejected
as an outlier.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, strapdown, vehicle
from fpf_attitude.models.imu.aids import history, inbox
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.sources.report import GATE, Report, in_use
from fpf_attitude.models.imu.state import LEVER_ARM, VELOCITY, WHEEL_DELAY, WHEEL_SCALE, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, UP, Vehicle

FASTEST = 150.0  # m/s
STANDING = 0.005  # m/s
LEAST_SCALE = 0.1
PATIENCE = 1.0  # s of rejection
DENSITY = 0.06  # m/s/√Hz: an encoder's steps and the tyres' creep, more than its own noise
TURNING = 0.5  # m/√Hz more for each rad/s: the IMU may lie this far off the centre line


class WheelSource(Struct):
    report: Report
    inbox: Inbox  # a deviation is infinite where a reading has gone missing
    speed: float  # the latest
    restarted: bool
    moves_along: Array = zeros(3)  # 1 for each axis that has read more than 0


@kernel
def add(source: WheelSource, time: float, velocity: Vec) -> None:
    """An axis that has never been measured is 0."""
    latest = source.inbox.latest
    left = velocity[LEFT] if abs(velocity[LEFT]) < FASTEST else latest.value[LEFT]
    up = velocity[UP] if abs(velocity[UP]) < FASTEST else latest.value[UP]
    value = (velocity[FORWARD], left, up)
    inbox.add(source.inbox, time, value, vec3.ZERO)
    for axis in range(3):
        if abs(value[axis]) > STANDING:
            source.moves_along[axis] = 1.0
        if source.moves_along[axis] and value[axis] != velocity[axis]:
            source.inbox.stddev[axis] = math.inf


@kernel
def is_valid(source: WheelSource) -> bool:
    return in_use(source.report, SILENCE)


@kernel
def is_holonomic(source: WheelSource) -> bool:
    return source.moves_along[LEFT] + source.moves_along[UP] > 0.0


@kernel
def shows_travel(source: WheelSource) -> bool:
    """Legs and a DVL, unlike wheels, read noise at rest."""
    return source.speed >= STANDING + 3.0 * source.inbox.noise * is_holonomic(source)


@kernel
def observe(source: WheelSource, belief: Belief, sensor: Strapdown, body: Vehicle, past: History) -> None:
    readings, window, values = source.inbox, sensor.window, belief.parameters.values
    source.restarted = False
    if readings.count == 0 or body.toppled_for > 0.0:
        return
    measured, holonomic = vec3.load(readings.value), is_holonomic(source)
    source.speed = vec3.norm(measured)
    if not in_use(source.report, 3.0 * SILENCE) or source.report.rejected_for > 2.0 * SILENCE - PATIENCE:
        start = vec3.scale(vec3.combine(body.axes, measured), values[WHEEL_SCALE])
        stddev = 0.2 * vec3.norm(start) + 1.0
        process.restart_velocity(belief, start, stddev, stddev)
        source.restarted, source.report.rejected_for = True, 0.0
    lag = sensor.time + window.duration - readings.time + values[WHEEL_DELAY]
    since = history.since(past, lag)
    if holonomic and readings.count > 1:  # the readings' mean takes out much of a gait
        since = history.mean_since(past, lag, window.duration)
    velocity = vec3.subtract(vec3.load(belief.states[VELOCITY:]), since.gained)
    back = so3.about_z(0.5 * strapdown.turned(window)[2] - since.turn)  # from the axes' mean over the window
    rate = vec3.norm(vec3.load(body.rate)) if holonomic else body.rate[UP]
    noise = source.report.inflation * (DENSITY**2 + (TURNING * rate) ** 2)
    variance, swing = noise / max(inbox.covered(readings), window.duration), vehicle.swing(body)
    for axis in range(3 if holonomic else 1):
        if math.isinf(readings.stddev[axis]):
            continue
        along = so3.rotate(back, vec3.load(body.axes[axis]))
        predicted = vec3.dot(along, velocity) - values[LEVER_ARM] * swing[axis]
        innovation = values[WHEEL_SCALE] * measured[axis] - predicted
        row = add_observation(belief, Source.WHEELS.value, innovation, variance, GATE, MOVES_UNGUARDED)
        process.relate_velocity(belief, row, along, since.impulse)
        if holonomic:  # or else a turn of the forward axis counts only with a sideways velocity that is error
            vehicle.relate_turn(body, belief, row, vec3.cross(along, velocity), True)
        # With the prediction in place of the reading, whose noise would correlate with the innovation.
        per_parameter = belief.observations.per_parameter[row]
        per_parameter[WHEEL_SCALE] = -predicted / max(values[WHEEL_SCALE], LEAST_SCALE)
        per_parameter[WHEEL_DELAY] = -vec3.dot(along, since.acceleration)
        per_parameter[LEVER_ARM] = -swing[axis]
