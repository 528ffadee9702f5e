"""An outside heading, as from a two-antenna receiver:

    azimuth of the vehicle's forward axis = yaw + noise

It applies whenever one has come. The antennas lie along the axes that were given, so the
mounting error that wheels reveal plays no part.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_ALL, Belief, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, strapdown
from fpf_attitude.models.imu.aids import history, inbox, latched
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.aids.latched import Latch
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.state import HEADING, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import Vehicle

USUAL_STDDEV = math.radians(2.0)  # where the sender gives none
TIMING = 0.05  # s by which its stamp may be off
LEAST_LEVEL = 0.3  # of the forward axis: nearer the vertical it has no azimuth
SWERVE = 0.5  # rad/s beyond the gyro's rate: a heading that moves faster is a spike
LARGEST = 2.0 * math.pi + 0.1
IN_DEGREES_FOR = 30.0  # s after two readings in a row beyond that, as the small ones are then degrees too


class HeadingSource(Struct):
    report: Report
    inbox: Inbox
    latch: Latch
    offset: float
    is_too_large: bool  # the latest reading
    in_degrees_at: float = -math.inf


@kernel
def receive(source: HeadingSource, now: float, age: float, yaw: float, stddev: float, rate: float) -> bool:
    """True if the reading may be used. `rate` is the gyro's."""
    was_too_large, source.is_too_large = source.is_too_large, LARGEST < abs(yaw) < 1e3
    if was_too_large and source.is_too_large:
        source.in_degrees_at = source.inbox.heard_at = now
        return False
    if not abs(yaw) <= LARGEST:
        source.inbox.refused += 1
        return False
    ends_silence = now - source.inbox.heard_at > SILENCE
    spread = stddev if 0.0 < stddev < 1e9 else USUAL_STDDEV
    latched.offer(source.latch, now, age, yaw + source.offset, spread, ends_silence)
    is_first = source.inbox.heard_at == -math.inf
    if is_first and not inbox.is_current(age):  # only a second such reading shows a clock that is off
        source.inbox.heard_at = now
    elif inbox.is_timely(source.inbox, now, age):
        source.latch.turn = 0.0
        _add(source, now - age, yaw, stddev, rate)
    return inbox.is_current(age) or source.latch.came_at < math.inf


@kernel
def is_in_degrees(source: HeadingSource, now: float) -> bool:
    return now - source.in_degrees_at < IN_DEGREES_FOR


@kernel
def _add(source: HeadingSource, time: float, yaw: float, stddev: float, rate: float) -> None:
    yaw += source.offset
    if source.inbox.taken > 0:
        yaw = source.inbox.latest.value[0] + so3.wrap(yaw - source.inbox.latest.value[0])
    inbox.add(source.inbox, time, (yaw, 0.0, 0.0), (stddev, 0.0, 0.0), rate + SWERVE)


@kernel
def axis(body: Vehicle) -> Vec:
    """Whose azimuth it is, in the sensor's axes."""
    return so3.unrotate(so3.load(body.mounting), vec3.axis(0))


@kernel
def stddev(source: HeadingSource) -> float:
    return inbox.stated(source.inbox, 0) or USUAL_STDDEV


@kernel
def observe(
    source: HeadingSource,
    belief: Belief,
    sensor: Strapdown,
    body: Vehicle,
    past: History,
    north: owner.North,
    own: life.Life,
) -> None:
    readings, now = source.inbox, strapdown.now(sensor)
    forward = so3.rotate(so3.load(belief.quat), axis(body))
    is_latched = latched.take(source.latch, now)
    true_north = north.state == owner.TRUE
    if not (readings.count > 0 or is_latched) or math.hypot(forward[0], forward[1]) < LEAST_LEVEL:
        return
    if is_latched:
        # At the start, what the gyro has turned since may be all bias.
        yaw, spread = source.latch.yaw + (source.latch.turn if true_north else 0.0), source.latch.stddev
    else:
        yaw, spread = readings.value[0] + history.since(past, now - readings.time).turn, stddev(source)
    innovation = so3.wrap(yaw - math.atan2(forward[1], forward[0]) - belief.states[HEADING])
    if true_north:
        source.latch.innovation = max(source.latch.innovation, abs(innovation))
        if is_latched and source.latch.innovation < latched.UNREPORTED_TURN:
            return  # the estimate agrees with it, and has less noise
    is_far = innovation**2 > GATE**2 * (belief.covariance[HEADING, HEADING] + spread**2)
    if (life.take_reset(own) and is_far) or is_latched or not true_north:
        owner.take_true(north, belief, owner.BY_HEADING, innovation, 1.0)
        innovation = 0.0
    if not is_far:
        north.rests_on_gnss, north.is_shown = False, True
    variance = source.report.inflation * spread**2 + (TIMING * body.rate[2]) ** 2
    row = add_observation(belief, Source.HEADING.value, innovation, variance, GATE, MOVES_ALL)
    process.relate_azimuth(belief, row, forward)
