"""The wheels' yaw rate, which follows the gyro's vertical bias on a robot that never rests:

    yaw rate = scale · ω_z + mismatch · speed + noise

The scale is that of a wrong track, and the mismatch that of wheels of unequal size. Wheels err for seconds on
end, so the noise is taken from the smoothed innovation. Those that must skid to turn err for minutes, and
show only their scale. It applies while the robot moves, if the yaw rate has lately been other than 0: many
drivers leave it unfilled.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_ALL, MOVES_UNGUARDED, Belief, add_observation, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import strapdown, vehicle
from fpf_attitude.models.imu.aids import inbox
from fpf_attitude.models.imu.aids.inbox import SILENCE, Inbox
from fpf_attitude.models.imu.integrity import life
from fpf_attitude.models.imu.sources.report import GATE, Report
from fpf_attitude.models.imu.sources.rest import SLOWEST_TURN
from fpf_attitude.models.imu.sources.wheels import STANDING
from fpf_attitude.models.imu.state import BIAS, WHEEL_DELAY, WHEEL_MISMATCH, WHEEL_YAW_SCALE, Source
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.vehicle import FORWARD, LEFT, UP, Vehicle

FASTEST = 1000.0  # rad/s: so high that a rate in deg/s gets through, and is reported as a wrong unit
SMOOTHING = 2.0  # s: about as long as a wheel's error lasts
LASTING = 20.0  # s: what lasts ten times as long is taken for the gyro's bias
TIMING = 0.05  # s between a window's readings and its middle
MEMORY = 120.0  # s of motion, for the noise and the ratio: several floors and bends
FIRST_NOISE = 0.01  # rad/s/√Hz in the first second, until the noise has shown
POOR = 0.012  # rad/s/√Hz: beyond it they drift by more than a fair gyro, and count for ever less
SLIP = 0.1  # √s: of the turn that the wheels report in excess, and of a sideways velocity over a metre
CREEP = 0.001  # rad/m √s: tyres creep unequally, by a thousandth over a track of a metre
BEND = 0.02  # rad/s, smoothed: more than vibration leaves
TURNING = 0.1  # rad/s: faster than any gyro's bias
TELLING = 0.3  # rad²/s of such turning, about a quarter of a turn, before the two rates' ratio counts
SKIDDING = 0.25  # by which that ratio differs from 1: more than any track is mismeasured
RATIO_DENSITY = 0.25  # √s: skidding is taken to vary by a quarter from one second to the next
MOST_RATIO = 3.5  # skid steering gives up to about 2
HARDEST = 20.0  # rad/s²


class YawRateSource(Struct):
    report: Report
    inbox: Inbox
    filled_in_at: float = -math.inf  # when it last read other than 0
    steady_rate: float  # its mean while the IMU's readings have been steady, lately
    turns: bool
    rate: float  # the gyro's in the latest window
    spin_up: float  # rad/s², since the one before
    mean_rate: float  # the gyro's and the wheels', smoothed
    mean_reading: float
    innovation: float  # smoothed
    lasting: float  # and smoothed again
    noise: float  # (rad/s)²/Hz
    time: float  # s of motion
    product: float  # ∫ yaw rate · ω_z dt in turns, and ∫ ω_z² dt
    square: float


@kernel
def add(source: YawRateSource, time: float, rate: float) -> None:
    inbox.add(source.inbox, time, (rate, 0.0, 0.0), vec3.ZERO, HARDEST)
    if rate != 0.0:
        source.filled_in_at = time


@kernel
def is_filled_in(source: YawRateSource, now: float) -> bool:
    return now - source.filled_in_at < MEMORY


@kernel
def has_reading(source: YawRateSource, now: float) -> bool:
    return source.inbox.count > 0 and is_filled_in(source, now)


@kernel
def reads_no_turn(source: YawRateSource) -> bool:
    return has_reading(source, source.inbox.time) and abs(source.steady_rate) < SLOWEST_TURN


@kernel
def watch(source: YawRateSource, belief: Belief, sensor: Strapdown, up: Vec, steady_for: float) -> None:
    """Sets `turns`: the wheels turn the robot, however steady the IMU's readings are.

    Not if the gyro rules that out, as where they spin, or a driver gives the steering angle instead.
    """
    readings, elapsed = source.inbox, sensor.window.duration
    span = min(max(steady_for, elapsed), SMOOTHING)
    fresh = readings.taken > 0 and sensor.time - readings.latest.time < SILENCE
    source.steady_rate += min(elapsed / span, 1.0) * (readings.value[0] * fresh - source.steady_rate)
    noise = readings.noise * math.sqrt(inbox.interval(readings) / span)
    rate = strapdown.turned(sensor.window)[2] / elapsed
    source.rate, source.spin_up = rate, (rate - source.rate) / elapsed
    source.mean_rate += elapsed / SMOOTHING * (rate - source.mean_rate)
    source.mean_reading += elapsed / SMOOTHING * (readings.value[0] - source.mean_reading)
    fastest = MOST_RATIO * (abs(rate) + SLOWEST_TURN)
    fastest += 2.0 * math.sqrt(variance_along(belief, BIAS, up))
    source.turns = SLOWEST_TURN + 3.0 * noise < abs(source.steady_rate) < fastest


@kernel
def ratio(source: YawRateSource) -> float:
    """Of the wheels' rate to the gyro's."""
    return source.product / source.square if source.square > TELLING else 1.0


@kernel
def observe(source: YawRateSource, belief: Belief, body: Vehicle, velocity: Vec, own: life.Life) -> None:
    """`velocity` is the wheels' own."""
    rate, covered = body.rate[UP], inbox.covered(source.inbox)
    moves = vec3.norm(velocity) > STANDING or source.turns
    if not (has_reading(source, source.inbox.time) and moves) or body.toppled_for > 0.0:
        return
    if life.take_reset(own):
        source.product = source.square = source.time = source.noise = source.innovation = source.lasting = 0.0
    if abs(rate) > TURNING:
        kept = math.exp(-covered / MEMORY)
        source.product = kept * source.product + source.inbox.value[0] * rate * covered
        source.square = kept * source.square + rate**2 * covered
    if abs(ratio(source) - 1.0) < SKIDDING:
        _observe_rate(source, belief, body, velocity, covered)
    elif abs(rate) > TURNING:
        innovation = ratio(source) - belief.parameters.values[WHEEL_YAW_SCALE]
        variance = RATIO_DENSITY**2 / covered
        row = add_observation(belief, Source.YAW_RATE.value, innovation, variance, GATE, MOVES_UNGUARDED)
        belief.observations.per_parameter[row, WHEEL_YAW_SCALE] = 1.0


@kernel
def _observe_rate(
    source: YawRateSource, belief: Belief, body: Vehicle, velocity: Vec, covered: float
) -> None:
    constants, rate, speed = belief.parameters, body.rate[UP], velocity[FORWARD]
    scale = constants.values[WHEEL_YAW_SCALE]
    innovation = source.inbox.value[0] - scale * rate - constants.values[WHEEL_MISMATCH] * speed
    noise = _follow_noise(source, innovation, covered)
    noise += SLIP**2 * (((ratio(source) - 1.0) * rate) ** 2 + velocity[LEFT] ** 2) + (CREEP * speed) ** 2
    mistimed = (TIMING + abs(constants.values[WHEEL_DELAY])) * source.spin_up
    variance = noise / covered + mistimed**2
    row = add_observation(belief, Source.YAW_RATE.value, innovation, variance, GATE, MOVES_ALL)
    up = so3.rotate(vehicle.to_sensor(body, constants.values), vec3.UP)
    vec3.store(belief.observations.per_state[row][BIAS:], vec3.scale(up, -scale))
    # On a straight way the gyro's rate is vibration or bias, which a smaller scale would seem to explain.
    bends = min(abs(source.mean_rate), abs(source.mean_reading)) > BEND
    belief.observations.per_parameter[row, WHEEL_YAW_SCALE] = rate * bends
    belief.observations.per_parameter[row, WHEEL_MISMATCH] = speed


@kernel
def _follow_noise(source: YawRateSource, innovation: float, covered: float) -> float:
    """In (rad/s)²/Hz. What lasts is left out of it, as that is the bias that is sought."""
    source.time += covered
    source.innovation += covered / SMOOTHING * (innovation - source.innovation)
    source.lasting += covered / LASTING * (source.innovation - source.lasting)
    density = 2.0 * SMOOTHING * (source.innovation - source.lasting) ** 2
    source.noise += covered / min(source.time, MEMORY) * (density - source.noise)
    # A wheel that slips shows in the latest innovations at once, and for as long as it does.
    noise = max(source.noise, 0.5 * SMOOTHING * source.innovation**2) + FIRST_NOISE**2 / source.time
    return noise * (1.0 + noise / POOR**2)
