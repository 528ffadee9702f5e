"""A first tilt, at the start or when lost, and noticing that it is lost.

A wrong tilt keeps the specific force's length at g, where travel keeps its vertical part.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import BIAS, TILT
from fpf_attitude.models.imu.strapdown import Window
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

SHORTEST_ALIGNMENT = 1.0  # s
SMOOTHING = 1.5  # s
LOST_ANGLE = math.radians(15.0)
LOST_TIME = 2.0  # s
GRAVITY_MEMORY = 20.0  # s
LENGTH_RESOLUTION = 0.03  # m/s²
MOST_PATIENCE = 8.0  # times as long: no vehicle accelerates for ever


class Tuning(Struct):
    align_time: float = 2.8  # s of readings averaged for a first tilt, while they shake
    taper: float = 0.5  # share of that average whose weights fall to zero at both ends
    align_stddev: float = 0.11  # rad: the error of that tilt
    lasting_force: float = 0.63  # m/s²: more than this sideways, lasting, is a wrong tilt; half of it at rest
    lasting_bias: float = 0.03  # 1/s: bias suspected for each radian of that wrong tilt
    lasting_time: float = 5.9  # s, and a third of it at rest


class Recovery(Struct):
    tuning: Tuning
    aligning: bool
    aligned_for: float
    moments: Array = zeros(3, 3)  # row k is ∫ f tᵏ dt since the alignment began, in the level frame
    force: Array = zeros(3)  # smoothed
    gravity: float = STANDARD_GRAVITY  # as this accelerometer reads it
    contradicted_for: float
    lasted: float  # share of the time for which a sideways force must last
    first_direction: float
    lengthening: float  # over that time; positive if travel explains the force's length better
    since_lost: float = math.inf
    count: int


@kernel
def level_from(up: Vec) -> Quat:
    """The attitude with this vertical, and a yaw of 0."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return so3.multiply(so3.exp((0.0, pitch, 0.0)), so3.exp((roll, 0.0, 0.0)))


@kernel
def begin(recovery: Recovery) -> None:
    recovery.aligning, recovery.aligned_for = True, 0.0
    linalg.clear(recovery.moments)
    vec3.store(recovery.force, (0.0, 0.0, recovery.gravity))
    recovery.contradicted_for = recovery.lasted = recovery.lengthening = 0.0


@kernel
def align(recovery: Recovery, belief: Belief, window: Window, briefly: bool) -> Quat:
    """Turn the whole belief so that the mean force so far is up. Returns that turn."""
    tuning, moments = recovery.tuning, recovery.moments
    forget(belief, TILT, 2, tuning.align_stddev**2)
    if vec3.norm(vec3.load(window.force)) == 0.0:
        return so3.IDENTITY
    middle, length = recovery.aligned_for + 0.5 * window.duration, recovery.aligned_for + window.duration
    for power, weight in enumerate((1.0, middle, middle**2)):
        vec3.accumulate(moments[power], vec3.load(window.force), weight)
    for axis in range(3):
        # The mean force belongs to the middle of that time, and the gyro's bias has acted since.
        for about in range(2):
            belief.motion.transition[TILT + about, BIAS + axis] = (
                -0.5 * length * window.axes[axis, about] / window.duration
            )
    recovery.aligned_for = length
    recovery.aligning = length < (SHORTEST_ALIGNMENT if briefly else tuning.align_time)
    # A plain mean is spoilt by the velocity at its two ends; weights t (T − t) are not.
    tapered = vec3.add(vec3.scale(vec3.load(moments[1]), length), vec3.load(moments[2]), -1.0)
    force = vec3.add(
        vec3.scale(vec3.load(moments[0]), 1.0 - tuning.taper), tapered, 6.0 * tuning.taper / length**2
    )
    turn = so3.between(force, vec3.UP)
    for power in range(3):
        vec3.store(moments[power], so3.rotate(turn, vec3.load(moments[power])))
    so3.store(belief.quat, so3.normalise(so3.multiply(turn, so3.load(belief.quat))))
    return turn


@kernel
def is_lost(recovery: Recovery, force: Vec, elapsed: float, tilt_variance: float) -> bool:
    """Take in the window's mean force."""
    vec3.follow(recovery.force, force, min(elapsed / SMOOTHING, 1.0))
    smoothed = vec3.load(recovery.force)
    length, angle = vec3.norm(smoothed), vec3.angle(smoothed, vec3.UP)
    excess = abs(length - recovery.gravity)
    beyond = angle > LOST_ANGLE + 2.0 * math.sqrt(abs(tilt_variance))
    tilted = beyond and recovery.gravity - smoothed[2] > 2.0 * excess
    recovery.contradicted_for = recovery.contradicted_for + elapsed if tilted else 0.0
    if angle < 0.25 * LOST_ANGLE and excess < 0.15 * recovery.gravity:
        recovery.gravity += min(elapsed / GRAVITY_MEMORY, 1.0) * (length - recovery.gravity)
    return recovery.contradicted_for > LOST_TIME


@kernel
def lasting_error(recovery: Recovery, elapsed: float, tilt_variance: float, resting: bool) -> float:
    """A smaller error in tilt, in radians, once it has lasted too long to be travel; otherwise 0."""
    square = recovery.force[0] ** 2 + recovery.force[1] ** 2
    allowed = recovery.tuning.lasting_force * (0.5 if resting else 1.0)
    direction = math.atan2(recovery.force[1], recovery.force[0])
    if recovery.lasted == 0.0:
        recovery.first_direction = direction
    one_way = math.cos(direction - recovery.first_direction) > 0.5
    if one_way and square > allowed**2 + (2.0 * STANDARD_GRAVITY) ** 2 * tilt_variance:
        share = elapsed / recovery.tuning.lasting_time * (3.0 if resting else 1.0)
        recovery.lasted += share
        halfway = recovery.gravity + 0.25 * square / STANDARD_GRAVITY
        recovery.lengthening += share * (vec3.norm(vec3.load(recovery.force)) - halfway)
        like_travel = max(recovery.lengthening, 0.0) / (recovery.lasted * LENGTH_RESOLUTION)
        if recovery.lasted < min(1.0 + like_travel, MOST_PATIENCE):
            return 0.0
    else:
        square = 0.0
    recovery.lasted = recovery.lengthening = 0.0
    return math.sqrt(square) / STANDARD_GRAVITY
