"""An outside heading, as from a two-antenna receiver:

    azimuth of the vehicle's forward axis = yaw + noise

It applies whenever one has come that turns as the gyro does. The antennas lie along the axes that were given,
so the mounting error that wheels reveal plays no part.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import MOVES_ALL, Belief, add_noise, add_observation, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.models.imu.aids import inbox, track
from fpf_attitude.models.imu.aids.agreement import SOUND, WRONG_SIGN, WRONG_UNIT
from fpf_attitude.models.imu.aids.inbox import Inbox
from fpf_attitude.models.imu.aids.track import Track
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.state import FIELD_OFFSET, HEADING, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import Vehicle

USUAL_STDDEV = math.radians(2.0)  # where the sender gives none
TIMING = 0.05  # s by which its stamp may be off
PATIENCE = 3.0  # s of rejection before it is taken afresh
TELLING_TURN = 0.3  # rad
LARGEST = 2.0 * math.pi + 0.1


class HeadingSource(Struct):
    report: Report
    inbox: Inbox
    in_degrees: bool
    verdict: int
    marks: Array = zeros(3) + math.nan  # its yaw, ours and the time, when last compared
    sums: Array = zeros(2)  # of our turns times its turns, and of ours squared


@kernel
def add(source: HeadingSource, time: float, yaw: float, stddev: float) -> None:
    source.in_degrees |= abs(yaw) > LARGEST
    if source.inbox.taken > 0:
        yaw = source.inbox.latest[0, 0] + so3.wrap(yaw - source.inbox.latest[0, 0])
    inbox.add(source.inbox, time, (yaw, 0.0, 0.0), (stddev, 0.0, 0.0))


@kernel
def plan(
    source: HeadingSource, belief: Belief, sensor: Strapdown, body: Vehicle, past: Track, north_known: bool
) -> bool:
    """True if it is in use."""
    readings, window = source.inbox, sensor.window
    forward = so3.rotate(so3.load(belief.quat), so3.unrotate(so3.load(body.mounting), vec3.axis(0)))
    if readings.count == 0 or math.hypot(forward[0], forward[1]) < 0.3:
        return False
    turn = track.since(past, sensor.time + window.duration - readings.time)[3]
    own = math.atan2(forward[1], forward[0]) - turn
    _compare(source, readings.value[0], own, readings.time)
    if source.verdict != SOUND:
        return False

    innovation = so3.wrap(readings.value[0] - own - belief.states[HEADING])
    wide = belief.covariance[HEADING, HEADING] > 1.0
    if belief.ring.is_open:
        ring.end(belief, False)
    if not north_known or wide or source.report.rejected_for > PATIENCE:
        belief.states[HEADING] += innovation
        belief.states[FIELD_OFFSET] -= innovation
        forget(belief, HEADING, 1, 1.0)
        add_noise(belief, FIELD_OFFSET, 1, 1.0)
        innovation = source.report.rejected_for = 0.0
    stddev = inbox.stated(readings, 0) or USUAL_STDDEV
    variance = source.report.inflation * stddev**2 + (TIMING * body.rate[2]) ** 2
    row = add_observation(belief, Source.HEADING.value, innovation, variance, GATE, MOVES_ALL)
    belief.observations.per_state[row, HEADING] = 1.0
    return True


@kernel
def _compare(source: HeadingSource, yaw: float, own: float, time: float) -> None:
    """A compass bearing turns the other way. Only a turn too brisk to be the gyro's bias can tell."""
    marks, sums, ours = source.marks, source.sums, so3.wrap(own - source.marks[1])
    if abs(ours) > TELLING_TURN:
        linalg.set_scaled(sums, sums, 0.8)
        sums[0] += ours * so3.wrap(yaw - marks[0])
        sums[1] += ours * ours
    if abs(ours) > TELLING_TURN or not time - marks[2] < PATIENCE:
        vec3.store(marks, (yaw, own, time))
    source.verdict = WRONG_UNIT if source.in_degrees else WRONG_SIGN if sums[0] < -0.5 * sums[1] else SOUND
