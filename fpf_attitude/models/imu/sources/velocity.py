"""Correcting the tilt through the velocity, which a wrong tilt makes grow while shaking cancels out.

    v = w + L (ω × r) + noise        ẇ = [ω_z]× w + noise

The lasting velocity w turns with the body, so a vehicle's speed and its pull in a bend are not taken for
tilt. The pivot r takes in a swing about a wrist or an axle, which would pass for the accelerometer's bias.
The first noise follows the motion to and fro that has been seen, and the second any lasting
acceleration. It always applies, but says next to nothing while an aid measures the velocity.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import MOVES_UNGUARDED, Belief, add_noise, add_observation
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, strapdown, vehicle
from fpf_attitude.models.imu.sources.conditions import Conditions
from fpf_attitude.models.imu.sources.report import NO_GATE, Report
from fpf_attitude.models.imu.state import BIAS, LASTING_VELOCITY, PIVOT, TILT, VELOCITY, Source
from fpf_attitude.models.imu.strapdown import Strapdown, Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

TRAVELLING = 0.25  # (m/s²)² of lasting acceleration
ALIGNMENT_CORRELATION = math.sqrt(0.5)  # of a difference with one of its two ends
SMOOTH = 0.15  # m/s² between samples: anything that travels vibrates more than this
FADING = 10.0  # s for the lasting velocity of such a body: about one turn of a slow turntable
FIRST_SPEED = 0.7  # m/s on each axis: a walk, in any direction
TUMBLING = 6.0  # divides the travel of a body that tumbles: it is likely in a hand, which cannot go far
SLOPE = 0.1
VERTICAL = 10.0  # times the variance: the vertical shows no tilt, and a climb must not pass for calibration
CREEP = 0.01  # m/s/√s: a change of speed too slow to show as travel
UNCONSTRAINED = 100.0  # (m/s)² a second


class Tuning(Struct):
    density: float = 0.04  # m/s/√Hz with which a quiet body is held to its lasting velocity
    shake_gain: float = 1.2  # s: that hold loosens with the motion to and fro
    shake_memory: float = 4.0  # s
    shake_time: float = 2.5  # s: a velocity that lasts longer is not to and fro
    first_shake: float = 2.0  # m/s assumed until it is seen
    quick_smoothing: float = 0.36  # s, applied twice to the force
    slow_smoothing: float = 1.4  # s more while the body shakes
    slight_shake: float = 0.26  # m/s that brings in half of that
    travel_memory: float = 4.0  # s
    travel_sigmas: float = 2.0  # a force within this many deviations of the tilt is no sign of travel
    travel_gain: float = 1.6  # s⁵/m²: variance of w a second, for each (m/s²)⁴ of travel
    bias_gain: float = 0.002  # rad/s/√s for each m/s² of travel, in a body that tumbles


class VelocitySource(Struct):
    tuning: Tuning
    report: Report
    force: Array = zeros(3)  # smoothed once, in the level frame
    lasting_force: Array = zeros(3)  # smoothed twice
    travel: float  # its square beyond what the tilt's uncertainty explains, with its peaks held
    pull: float  # the square of what turns the lasting velocity, likewise
    swing: Array = zeros(3)  # L (ω × r) at the last window's end
    slow_part: Array = zeros(3)
    shake: float  # mean square of the velocity to and fro


@kernel
def restart(source: VelocitySource, belief: Belief) -> None:
    """While the tilt is too uncertain to integrate the force."""
    for smoothed in (source.force, source.lasting_force, source.slow_part):
        vec3.store(smoothed, vec3.ZERO)
    source.shake, source.travel, source.pull = source.tuning.first_shake**2, 0.0, 0.0
    process.restart_velocity(belief, vec3.ZERO, FIRST_SPEED, 0.5 * source.tuning.first_shake)


@kernel
def relate_to_alignment(source: VelocitySource, belief: Belief) -> None:
    """A tilt taken from the mean force is wrong by the velocity gained meanwhile."""
    noise = belief.motion.noise
    shared = 0.5 * source.tuning.first_shake * ALIGNMENT_CORRELATION * math.sqrt(noise[TILT, TILT])
    noise[VELOCITY, TILT + 1] = noise[TILT + 1, VELOCITY] = shared
    noise[VELOCITY + 1, TILT] = noise[TILT, VELOCITY + 1] = -shared


@kernel
def force_without_bend(source: VelocitySource, sensor: Strapdown, belief: Belief) -> Vec:
    """The window's mean specific force, less what turns the lasting velocity and changes the swing."""
    window, pivot = sensor.window, vec3.load(belief.parameters.values[PIVOT:])
    swing = so3.rotate(so3.load(sensor.level), vec3.cross(vec3.load(sensor.rate), pivot))
    inward = (-belief.states[LASTING_VELOCITY + 1], belief.states[LASTING_VELOCITY], 0.0)
    gained = vec3.add(vec3.subtract(swing, vec3.load(source.swing)), inward, strapdown.turned(window)[2])
    vec3.store(source.swing, swing)
    return vec3.add(strapdown.mean_force(window), gained, -1.0 / window.duration)


@kernel
def with_felt_pull(window: Window, force: Vec) -> Vec:
    """`force_without_bend`, with no more taken off than was felt.

    A wrong tilt builds up a lasting velocity, whose pull in a quick turn would then hide it.
    """
    felt = strapdown.mean_force(window)
    pull = vec3.subtract(felt, force)
    share = min(math.hypot(felt[0], felt[1]) / (math.hypot(pull[0], pull[1]) + 1e-12), 1.0)
    return vec3.add(felt, pull, -share)


@kernel
def predict(source: VelocitySource, belief: Belief, window: Window, conditions: Conditions) -> None:
    """The lasting velocity."""
    tuning, motion, elapsed, travel = source.tuning, belief.motion, window.duration, source.travel
    # Before any rest, a turntable with a biased gyro looks like a drive in circles. Vibration decides.
    unmoved = conditions.never_rested * (1.0 - conditions.tumbling)
    unmoved /= 1.0 + (conditions.roughness / SMOOTH**2) ** 2 + (travel / TRAVELLING) ** 2
    first, second = LASTING_VELOCITY, LASTING_VELOCITY + 1
    x, y, turn = belief.states[first], belief.states[second], strapdown.turned(window)[2]
    source.pull *= math.exp(-elapsed / tuning.travel_memory)
    source.pull = max((x * x + y * y) * (turn / elapsed) ** 2, source.pull)
    kept = math.exp(-elapsed * unmoved / FADING)
    along, across = kept * math.cos(turn), kept * math.sin(turn)
    belief.states[first], belief.states[second] = along * x - across * y, across * x + along * y
    motion.transition[first, first] = motion.transition[second, second] = along
    motion.transition[first, second], motion.transition[second, first] = -across, across
    if conditions.velocity_measured:
        add_noise(belief, LASTING_VELOCITY, 2, UNCONSTRAINED * elapsed)
        return
    # Vehicles do not tumble, so in a body that does, a lasting force is likelier to be the gyro's doing.
    add_noise(belief, BIAS, 3, tuning.bias_gain**2 * conditions.tumbling * min(travel, 1.0) * elapsed)
    travel /= 1.0 + TUMBLING * conditions.tumbling
    add_noise(belief, LASTING_VELOCITY, 2, (CREEP**2 + tuning.travel_gain * travel**2) * elapsed)


@kernel
def observe(
    source: VelocitySource, belief: Belief, window: Window, force: Vec, conditions: Conditions
) -> None:
    """`force` is `force_without_bend`, from before the prediction."""
    tuning, elapsed, constants = source.tuning, window.duration, belief.parameters
    if not strapdown.has_force(window):
        return
    # The window's mean: its last value alone would alias a gait into tilt.
    passing, swings = vehicle.mean_velocity(belief, window), strapdown.swings(window)
    lasting = (belief.states[LASTING_VELOCITY], belief.states[LASTING_VELOCITY + 1], 0.0)
    passing = vec3.subtract(passing, lasting)
    swing = strapdown.swing_of(window, vec3.load(constants.values[PIVOT:]))
    passing = vec3.subtract(passing, swing)
    _watch(source, force, passing, elapsed, conditions.tilt_variance)
    if conditions.steady:
        source.shake = 0.0
    noise = tuning.density**2 + tuning.shake_gain * source.shake
    for axis in range(2 if conditions.falls_or_climbs else 3):
        if axis == 2:
            climbing = SLOPE**2 * vec3.dot(lasting, lasting) + source.travel
            noise = VERTICAL * (noise + climbing + UNCONSTRAINED * conditions.velocity_measured)
        row = add_observation(
            belief, Source.VELOCITY.value, -passing[axis], noise / elapsed, NO_GATE, MOVES_UNGUARDED
        )
        # A tilt turns the swing as it does the impulse.
        process.relate_velocity(
            belief, row, vec3.axis(axis), vec3.add(strapdown.impulse_beyond_mean(window), swing, 1.0)
        )
        for index in range(3):
            belief.observations.per_parameter[row, PIVOT + index] = -swings[index][axis]
        if axis < 2:
            belief.observations.per_state[row, LASTING_VELOCITY + axis] = -1.0


@kernel
def _watch(source: VelocitySource, force: Vec, passing: Vec, elapsed: float, tilt_variance: float) -> None:
    tuning = source.tuning
    # Only smoothing tells travel from motion to and fro, so a body that does not shake is judged sooner.
    shaking = source.shake / (source.shake + tuning.slight_shake**2)
    fraction = min(elapsed / (tuning.quick_smoothing + shaking * tuning.slow_smoothing), 1.0)
    vec3.follow(source.force, force, fraction)
    vec3.follow(source.lasting_force, vec3.load(source.force), fraction)
    square = source.lasting_force[0] ** 2 + source.lasting_force[1] ** 2
    square *= square / (square + (tuning.travel_sigmas * STANDARD_GRAVITY) ** 2 * tilt_variance + 1e-12)
    source.travel = max(square, source.travel * math.exp(-elapsed / tuning.travel_memory))

    vec3.follow(source.slow_part, passing, min(elapsed / tuning.shake_time, 1.0))
    x, y, _ = vec3.subtract(passing, vec3.load(source.slow_part))
    source.shake += min(elapsed / tuning.shake_memory, 1.0) * (x * x + y * y - source.shake)
