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
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu import process
from fpf_attitude.models.imu.aids import history, inbox
from fpf_attitude.models.imu.aids.agreement import VALID, WRONG_SIGN, WRONG_UNIT
from fpf_attitude.models.imu.aids.history import History
from fpf_attitude.models.imu.aids.inbox import Inbox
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
    compared_at: float = math.nan
    yaw_then: float = math.nan  # its own
    gyro_yaw_then: float = math.nan  # ours, without the corrections
    correlation: float  # Σ our turn × its turn, fading
    power: float  # Σ our turn²


@kernel
def add(source: HeadingSource, time: float, yaw: float, stddev: float) -> None:
    source.in_degrees |= abs(yaw) > LARGEST
    if source.inbox.taken > 0:
        yaw = source.inbox.latest.value[0] + so3.wrap(yaw - source.inbox.latest.value[0])
    inbox.add(source.inbox, time, (yaw, 0.0, 0.0), (stddev, 0.0, 0.0))


@kernel
def observe(
    source: HeadingSource, belief: Belief, sensor: Strapdown, body: Vehicle, past: History, true_north: bool
) -> bool:
    """True if it is in use."""
    readings, window = source.inbox, sensor.window
    forward = so3.rotate(so3.load(belief.quat), so3.unrotate(so3.load(body.mounting), vec3.axis(0)))
    if readings.count == 0 or math.hypot(forward[0], forward[1]) < 0.3:
        return False
    turn = history.since(past, sensor.time + window.duration - readings.time).turn
    own = math.atan2(forward[1], forward[0]) - turn
    _compare(source, readings.value[0], own, readings.time)
    if source.verdict != VALID:
        return False

    innovation = so3.wrap(readings.value[0] - own - belief.states[HEADING])
    wide = belief.covariance[HEADING, HEADING] > 1.0
    if belief.ring.is_open:
        ring.end(belief, False)
    if not true_north or wide or source.report.rejected_for > PATIENCE:
        belief.states[HEADING] += innovation
        belief.states[FIELD_OFFSET] -= innovation
        forget(belief, HEADING, 1, 1.0)
        add_noise(belief, FIELD_OFFSET, 1, 1.0)
        innovation = source.report.rejected_for = 0.0
    stddev = inbox.stated(readings, 0) or USUAL_STDDEV
    variance = source.report.inflation * stddev**2 + (TIMING * body.rate[2]) ** 2
    row = add_observation(belief, Source.HEADING.value, innovation, variance, GATE, MOVES_ALL)
    process.relate_azimuth(belief, row, forward)
    return True


@kernel
def _compare(source: HeadingSource, yaw: float, own: float, time: float) -> None:
    """A compass bearing turns the other way. Only a turn too brisk to be the gyro's bias can tell."""
    ours = so3.wrap(own - source.gyro_yaw_then)
    if abs(ours) > TELLING_TURN:
        source.correlation = 0.8 * source.correlation + ours * so3.wrap(yaw - source.yaw_then)
        source.power = 0.8 * source.power + ours * ours
    if abs(ours) > TELLING_TURN or not time - source.compared_at < PATIENCE:
        source.yaw_then, source.gyro_yaw_then, source.compared_at = yaw, own, time
    mirrored = source.correlation < -0.5 * source.power
    source.verdict = WRONG_UNIT if source.in_degrees else WRONG_SIGN if mirrored else VALID
