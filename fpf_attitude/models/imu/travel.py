"""The accelerometer as an input: it drives a velocity, whose limits make tilt and bias observable.

That velocity is a sway, held loosely at zero, plus a cruise that lasts and turns with the body.
So shaking cancels out, and a vehicle's speed and its pull in a bend are not taken for tilt.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import ATTITUDE, Belief, observe_state, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.layout import CRUISE, SWAY
from fpf_attitude.models.imu.strapdown import Strapdown, Window, mean_force
from fpf_attitude.models.imu.tuning import Tuning
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

FORGOTTEN = 1e-3  # not zero: the particles' deviations would vanish, and could not be spread again
BRISK = 6.0  # (m/s²)²: beyond it the cruise's variance grows only in proportion


class TravelMonitor(Struct):
    force: Array = zeros(3)  # smoothed once, in the level frame
    lean: Array = zeros(3)  # smoothed twice
    travel: float  # squared lean beyond what the tilt's uncertainty explains, with its peaks held
    lasting_sway: Array = zeros(3)
    sway: float  # mean square


@kernel
def restart(monitor: TravelMonitor, tuning: Tuning) -> None:
    for smoothed in (monitor.force, monitor.lean, monitor.lasting_sway):
        vec3.store(smoothed, vec3.ZERO)
    monitor.sway = tuning.first_sway**2


@kernel
def watch(
    monitor: TravelMonitor,
    belief: Belief,
    force: Vec,
    elapsed: float,
    tilt_variance: float,
    steady: bool,
    tuning: Tuning,
) -> None:
    # Only smoothing tells travel from motion to and fro, so a body that does not sway is judged sooner.
    swaying = monitor.sway / (monitor.sway + tuning.slight_sway**2)
    fraction = min(elapsed / (tuning.quick_smoothing + swaying * tuning.travel_smoothing), 1.0)
    vec3.follow(monitor.force, force, fraction)
    vec3.follow(monitor.lean, vec3.load(monitor.force), fraction)
    lean = monitor.lean[0] ** 2 + monitor.lean[1] ** 2
    lean *= lean / (lean + (tuning.travel_sigmas * STANDARD_GRAVITY) ** 2 * tilt_variance + 1e-12)
    monitor.travel = max(lean, monitor.travel * math.exp(-elapsed / tuning.travel_memory))

    sway = (belief.states[SWAY - ATTITUDE], belief.states[SWAY - ATTITUDE + 1], 0.0)
    vec3.follow(monitor.lasting_sway, sway, min(elapsed / tuning.sway_time, 1.0))
    passing = vec3.subtract(sway, vec3.load(monitor.lasting_sway))
    monitor.sway += min(elapsed / tuning.sway_memory, 1.0) * (vec3.dot(passing, passing) - monitor.sway)
    if steady:
        monitor.sway = 0.0


@kernel
def _turn(window: Window) -> float:
    """The angle turned about the vertical."""
    return window.swept[0, 2] + window.swept[1, 2] + window.swept[2, 2]


@kernel
def force_without_bend(window: Window, belief: Belief) -> Vec:
    """The window's mean force, less the pull that turns the cruise."""
    inward = (-belief.states[CRUISE - ATTITUDE + 1], belief.states[CRUISE - ATTITUDE], 0.0)
    return vec3.add(mean_force(window), inward, -_turn(window) / window.duration)


@kernel
def plan_velocity(monitor: TravelMonitor, strapdown: Strapdown, belief: Belief, tuning: Tuning) -> None:
    """The force changes the sum of the two. Whatever the cruise gains, the sway loses."""
    motion, window, start = belief.motion, strapdown.window, so3.load(strapdown.level_at_start)
    elapsed, travel = window.duration, monitor.travel
    turn, speed = (
        _turn(window),
        math.hypot(belief.states[CRUISE - ATTITUDE], belief.states[CRUISE - ATTITUDE + 1]),
    )
    kept = math.exp(-elapsed / (tuning.cruise_time + speed / tuning.cruise_drag))
    along, across = kept * math.cos(turn), kept * math.sin(turn)
    wander = tuning.cruise_walk**2 + (tuning.speed_walk * speed) ** 2
    wander = (wander + tuning.travel_gain * travel**2 / (1.0 + travel / BRISK)) * elapsed
    for axis in range(2):
        sway, cruise, other = SWAY - ATTITUDE + axis, CRUISE - ATTITUDE + axis, CRUISE - ATTITUDE + 1 - axis
        sideways = across if axis else -across
        motion.transition[cruise, cruise], motion.transition[cruise, other] = along, sideways
        motion.transition[sway, cruise], motion.transition[sway, other] = 1.0 - along, -sideways
        motion.transition[sway, sway] = 1.0
        # The force, less gravity where each attitude would have it. Heading plays no part.
        pull = vec3.scale(so3.unrotate(start, vec3.axis(axis)), -STANDARD_GRAVITY * window.accel_duration)
        vec3.store(motion.state_per_direction[sway], pull)
        motion.offset[sway] = window.force[axis]
        motion.noise[SWAY + axis, CRUISE + axis] = motion.noise[CRUISE + axis, SWAY + axis] = -wander
    widen(belief, SWAY, 2, wander + tuning.accel_noise_density**2 * elapsed)
    widen(belief, CRUISE, 2, wander + tuning.speed_gain * travel**2 * elapsed)


@kernel
def forget_velocity(belief: Belief, tuning: Tuning) -> None:
    """Put both back to their priors, while the tilt is too uncertain to integrate the force."""
    motion = belief.motion
    for row in range(SWAY - ATTITUDE, CRUISE - ATTITUDE + 2):
        for col in range(SWAY - ATTITUDE, CRUISE - ATTITUDE + 2):
            motion.transition[row, col] = FORGOTTEN * (row == col)
        vec3.store(motion.state_per_direction[row], vec3.ZERO)
        motion.offset[row] = 0.0
    widen(belief, SWAY, 2, tuning.sway_stddev**2)
    widen(belief, CRUISE, 2, tuning.cruise_stddev**2)


@kernel
def hold_sway(monitor: TravelMonitor, window: Window, belief: Belief, steady: bool, tuning: Tuning) -> None:
    """Observe that the window's mean sway was zero. Its last value alone would alias a gait into tilt."""
    variance = (tuning.sway_density**2 + tuning.sway_gain * monitor.sway) / window.duration
    if steady:
        variance *= tuning.rest_hold
    for axis in range(2):
        beyond_mean = window.force[axis] - window.force_sum[axis] / window.duration
        observe_state(belief, SWAY + axis, beyond_mean, variance)
