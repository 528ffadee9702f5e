"""Wheel speed, which is the velocity along the vehicle's forward axis a little while ago:

    scale · speed = e_x · v − (age + delay) · d(e_x · v)/dt + noise

It applies whenever a speed has come. A moment's slip is rejected as an outlier.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu import process, strapdown
from fpf_attitude.models.imu.aids import history, inbox
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.sources.report import GATE, Report, in_use
from fpf_attitude.models.imu.state import VELOCITY, WHEEL_DELAY, WHEEL_SCALE, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import FORWARD, Vehicle

FASTEST = 150.0  # m/s
STANDING = 0.005  # m/s
LEAST_SCALE = 0.1
PATIENCE = 1.0  # s of rejection
DENSITY = 0.06  # m/s/√Hz: an encoder's steps and the tyres' creep, more than its own noise
TURNING = 0.5  # m/√Hz more for each rad/s: the IMU may lie this far off the centre line


class WheelSource(Struct):
    report: Report
    inbox: Inbox
    speed: float  # the latest
    restarted: bool


@kernel
def is_valid(source: WheelSource) -> bool:
    return in_use(source.report, SILENCE)


@kernel
def observe(source: WheelSource, belief: Belief, sensor: Strapdown, body: Vehicle, past: History) -> None:
    readings, window, values = source.inbox, sensor.window, belief.parameters.values
    source.restarted = False
    if readings.count == 0 or body.toppled_for > 0.0:
        return
    speed, forward = readings.value[0], vec3.load(body.axes[FORWARD])
    source.speed = speed
    if not in_use(source.report, 3.0 * SILENCE) or source.report.rejected_for > 2.0 * SILENCE - PATIENCE:
        process.restart_velocity(
            belief, vec3.scale(forward, speed), 0.2 * abs(speed) + 1.0, 0.2 * abs(speed) + 1.0
        )
        source.restarted, source.report.rejected_for = True, 0.0
    lag = sensor.time + window.duration - readings.time + values[WHEEL_DELAY]
    since = history.since(past, lag)
    # The forward axis then, from its mean over the window.
    back = 0.5 * strapdown.turned(window)[2] - since.turn
    aside = vec3.cross(vec3.UP, forward)
    then = vec3.add(
        vec3.add(forward, aside, math.sin(back)), vec3.cross(vec3.UP, aside), 1.0 - math.cos(back)
    )
    predicted = vec3.dot(then, vec3.subtract(vec3.load(belief.states[VELOCITY:]), since.gained))
    speeding_up = vec3.dot(then, since.acceleration)

    covered, noise = inbox.covered(readings), DENSITY**2 + (TURNING * body.rate[2]) ** 2
    variance = source.report.inflation * noise / max(covered, window.duration)
    innovation = values[WHEEL_SCALE] * speed - predicted
    row = add_observation(belief, Source.WHEELS.value, innovation, variance, GATE, MOVES_UNGUARDED)
    # A turn of the forward axis is left out: it counts only with a sideways velocity, which is mostly error.
    process.relate_velocity(belief, row, then, since.impulse)
    # With the predicted speed in place of the reading, whose noise would correlate with the innovation.
    belief.observations.per_parameter[row, WHEEL_SCALE] = -predicted / max(values[WHEEL_SCALE], LEAST_SCALE)
    belief.observations.per_parameter[row, WHEEL_DELAY] = -speeding_up
