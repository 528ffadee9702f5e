"""An outside heading, as from a two-antenna receiver:

    azimuth of the vehicle's forward axis = yaw + noise

It applies whenever one has come. The antennas lie along the axes that were given, so the
 mounting error that wheels reveal plays no part.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import MOVES_ALL, Belief, add_noise, add_observation, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process
from fpf_attitude.models.imu.aids import history, inbox, latched
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.aids.latched import Latch
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.state import FIELD_OFFSET, HEADING, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import Vehicle

USUAL_STDDEV = math.radians(2.0)  # where the sender gives none
TIMING = 0.05  # s by which its stamp may be off
PATIENCE = 3.0  # s of rejection before it is taken afresh
LEAST_LEVEL = 0.3  # of the forward axis: nearer the vertical it has no azimuth
LARGEST = 2.0 * math.pi + 0.1


class HeadingSource(Struct):
    report: Report
    inbox: Inbox
    latch: Latch
    offset: float
    in_degrees: bool  # a reading has been far beyond a full turn


@kernel
def receive(source: HeadingSource, now: float, age: float, yaw: float, stddev: float) -> None:
    source.in_degrees |= abs(yaw) > LARGEST
    ends_silence = now - source.inbox.heard_at > SILENCE
    spread = stddev if 0.0 < stddev < 1e9 else USUAL_STDDEV
    latched.offer(source.latch, now, age, yaw + source.offset, spread, ends_silence)
    is_first = source.inbox.heard_at == -math.inf
    if is_first and not inbox.is_current(age):  # only a second such reading shows a clock that is off
        source.inbox.heard_at = now
    elif inbox.is_timely(source.inbox, now, age) and not source.in_degrees:
        source.latch.turn = 0.0
        _add(source, now - age, yaw, stddev)


@kernel
def _add(source: HeadingSource, time: float, yaw: float, stddev: float) -> None:
    yaw += source.offset
    if source.inbox.taken > 0:
        yaw = source.inbox.latest.value[0] + so3.wrap(yaw - source.inbox.latest.value[0])
    inbox.add(source.inbox, time, (yaw, 0.0, 0.0), (stddev, 0.0, 0.0))


@kernel
def axis(body: Vehicle) -> Vec:
    """Whose azimuth it is, in the sensor's axes."""
    return so3.unrotate(so3.load(body.mounting), vec3.axis(0))


@kernel
def stddev(source: HeadingSource) -> float:
    return inbox.stated(source.inbox, 0) or USUAL_STDDEV


@kernel
def observe(
    source: HeadingSource, belief: Belief, sensor: Strapdown, body: Vehicle, past: History, true_north: bool
) -> bool:
    """True if it is in use."""
    readings, now = source.inbox, sensor.time + sensor.window.duration
    forward = so3.rotate(so3.load(belief.quat), axis(body))
    is_latched = latched.take(source.latch, now) and not source.in_degrees
    if not (readings.count > 0 or is_latched) or math.hypot(forward[0], forward[1]) < LEAST_LEVEL:
        return False
    if is_latched:
        # At the start, what the gyro has turned since may be all bias.
        yaw, spread = source.latch.yaw + (source.latch.turn if true_north else 0.0), source.latch.stddev
    else:
        yaw, spread = readings.value[0] + history.since(past, now - readings.time).turn, stddev(source)
    innovation = so3.wrap(yaw - math.atan2(forward[1], forward[0]) - belief.states[HEADING])
    if true_north:
        source.latch.innovation = max(source.latch.innovation, abs(innovation))
        if is_latched and source.latch.innovation < latched.UNREPORTED_TURN:
            return False  # the estimate agrees with it, and has less noise
    wide = belief.covariance[HEADING, HEADING] > 1.0
    if belief.ring.is_open:
        ring.end(belief, False)
    if not true_north or wide or is_latched or source.report.rejected_for > PATIENCE:
        belief.states[HEADING] += innovation
        belief.states[FIELD_OFFSET] -= innovation
        forget(belief, HEADING, 1, 1.0)
        add_noise(belief, FIELD_OFFSET, 1, 1.0)
        innovation = source.report.rejected_for = 0.0
    variance = source.report.inflation * spread**2 + (TIMING * body.rate[2]) ** 2
    row = add_observation(belief, Source.HEADING.value, innovation, variance, GATE, MOVES_ALL)
    process.relate_azimuth(belief, row, forward)
    return True
