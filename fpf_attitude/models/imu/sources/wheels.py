"""The wheels' velocity, along the vehicle's axes a little while ago:

    scale · reading_i + lever · (ω × e_x)_i = e_i · v − (age + delay) · d(e_i · v)/dt + noise

The forward axis applies whenever a speed has come. The other two apply while either reads more than 0, as
on a mecanum base, on legs or with a DVL; otherwise `constraint` says the same. A moment's slip is rejected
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
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.models.imu.sources.report import GATE, Report, in_use
from fpf_attitude.models.imu.state import LEVER_ARM, VELOCITY, WHEEL_DELAY, WHEEL_SCALE, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, UP, Vehicle

FASTEST = 150.0  # m/s
STANDING = 0.005  # m/s
SMOOTH = 0.02  # m/s of noise: in noisier readings, a step does not restart the velocity
HARDEST = 4.0  # m/s²
SIDEWAYS_MEMORY = 10.0  # s for which an axis counts as measured after it has read more than 0
DENSITY = 0.06  # m/s/√Hz: an encoder's steps and the tyres' creep, more than its own noise
TURNING = 0.5  # m/√Hz more for each rad/s: the IMU may lie this far off the centre line


class WheelSource(Struct):
    report: Report
    inbox: Inbox  # a deviation is infinite where a reading has gone missing
    speed: float  # the latest
    restarted: bool
    earlier: Array = zeros(3)  # the readings of the cycle before
    moved_at: Array = zeros(3) - math.inf  # when each axis last read more than 0


@kernel
def add(source: WheelSource, time: float, velocity: Vec) -> None:
    """An axis that is missing holds its last reading for as long as it counts as measured, and is then 0."""
    held = source.inbox.latest.value
    left = velocity[LEFT] if abs(velocity[LEFT]) < FASTEST else held[LEFT] * measures(source, LEFT)
    up = velocity[UP] if abs(velocity[UP]) < FASTEST else held[UP] * measures(source, UP)
    inbox.add(source.inbox, time, (velocity[FORWARD], left, up), vec3.ZERO, HARDEST)
    for axis in (LEFT, UP):
        if STANDING < abs(velocity[axis]) < FASTEST and abs(source.inbox.previous.value[axis]) > STANDING:
            source.moved_at[axis] = time
        elif measures(source, axis) and not abs(velocity[axis]) < FASTEST:
            source.inbox.stddev[axis] = math.inf


@kernel
def measures(source: WheelSource, axis: int) -> bool:
    return source.moved_at[axis] > source.inbox.latest.time - SIDEWAYS_MEMORY


@kernel
def is_valid(source: WheelSource) -> bool:
    return in_use(source.report, SILENCE)


@kernel
def is_holonomic(source: WheelSource) -> bool:
    return measures(source, LEFT) or measures(source, UP)


@kernel
def shows_travel(source: WheelSource, speed: float) -> bool:
    """Legs and a DVL, unlike wheels, read noise at rest."""
    return speed >= STANDING + 3.0 * source.inbox.noise * is_holonomic(source)


@kernel
def observe(
    source: WheelSource,
    belief: Belief,
    sensor: Strapdown,
    body: Vehicle,
    past: History,
    own: life.Life,
    by_gnss: bool,
) -> None:
    readings, window, values = source.inbox, sensor.window, belief.parameters.values
    if readings.count == 0 or body.toppled_for > 0.0:
        return
    measured, holonomic = vec3.load(readings.value), is_holonomic(source)
    source.speed = vec3.norm(measured)
    # After a step that the IMU may have missed, as a simulator's does, only the tilt could explain it.
    has_stepped = readings.has_stepped and not by_gnss and readings.noise < SMOOTH
    if life.take_reset(own) or has_stepped or source.report.since_offered > 3.0 * SILENCE:
        start = vec3.scale(vec3.combine(body.axes, measured), values[WHEEL_SCALE])
        stddev = 0.2 * vec3.norm(start) + 1.0
        process.restart_velocity(belief, start, stddev, stddev)
        source.restarted = True
        vec3.store(source.earlier, measured)
    lag = strapdown.now(sensor) - readings.time + values[WHEEL_DELAY]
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
        if holonomic:  # otherwise the sideways velocity is only error, and must not correct the axes
            vehicle.relate_turn(body, belief, row, vec3.cross(along, velocity), True)
        # The errors of this reading and of the prediction are both in the innovation, and would bias the fit.
        per_parameter = belief.observations.per_parameter[row]
        per_parameter[WHEEL_SCALE] = -source.earlier[axis]
        per_parameter[WHEEL_DELAY] = -vec3.dot(along, since.acceleration)
        per_parameter[LEVER_ARM] = -swing[axis]
    vec3.store(source.earlier, measured)
