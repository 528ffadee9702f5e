"""A first tilt from the mean specific force, at the start or when the attitude is lost."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.state import BIAS, TILT
from fpf_attitude.models.imu.strapdown import Window, swing_of
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

SHORTEST = 1.0  # s
HEAVIER = 0.2  # m/s²: more than an accelerometer's own error, and as in a bank of 12°


class Tuning(Struct):
    longest: float = 2.6  # s of readings that are averaged while they shake
    stddev: float = 0.11  # rad: the error of that tilt


class Alignment(Struct):
    tuning: Tuning
    active: bool
    elapsed: float
    moments: Array = zeros(3, 3)  # row k is ∫ f tᵏ dt since it began, in the level frame
    pull: Array = zeros(3)  # ∫ ω × forward dt: what a bend has added to the first row, for each m/s of speed


@kernel
def level_from(up: Vec) -> Quat:
    """The attitude with this vertical, and a yaw of 0."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return so3.multiply(so3.exp((0.0, pitch, 0.0)), so3.exp((roll, 0.0, 0.0)))


@kernel
def begin(alignment: Alignment) -> None:
    alignment.active, alignment.elapsed = True, 0.0
    linalg.clear(alignment.moments)
    vec3.store(alignment.pull, vec3.ZERO)


@kernel
def align(
    alignment: Alignment, belief: Belief, window: Window, briefly: bool, forward: Vec, speed: float
) -> Quat:
    """Turn the whole belief so that the mean force so far is up. Returns that turn.

    `forward` is the vehicle's axis in the sensor's, and `speed` is 0 unless an aid measures it.
    """
    tuning, moments = alignment.tuning, alignment.moments
    forget(belief, TILT, 2, tuning.stddev**2)
    if vec3.norm(vec3.load(window.force)) == 0.0:
        return so3.IDENTITY
    middle, length = alignment.elapsed + 0.5 * window.duration, alignment.elapsed + window.duration
    for power, weight in enumerate((1.0, middle, middle**2)):
        vec3.accumulate(moments[power], vec3.load(window.force), weight)
    vec3.accumulate(alignment.pull, swing_of(window, forward), window.duration)
    for axis in range(3):
        # The mean force belongs to the middle of that time, and the gyro's bias has acted since.
        for about in range(2):
            belief.motion.transition[TILT + about, BIAS + axis] = (
                -0.5 * length * window.axes[axis, about] / window.duration
            )
    alignment.elapsed = length
    alignment.active = length < (SHORTEST if briefly else tuning.longest)
    # A plain mean is spoilt by the velocity at its two ends. Weights t (T − t) are not, but they use less of
    # the time. So take both alike.
    tapered = vec3.add(vec3.scale(vec3.load(moments[1]), length), vec3.load(moments[2]), -1.0)
    force = vec3.scale(vec3.add(vec3.load(moments[0]), tapered, 6.0 / length**2), 0.5 / length)
    turn = so3.between(_without_pull(force, vec3.scale(vec3.load(alignment.pull), speed / length)), vec3.UP)
    vec3.store(alignment.pull, so3.rotate(turn, vec3.load(alignment.pull)))
    for power in range(3):
        vec3.store(moments[power], so3.rotate(turn, vec3.load(moments[power])))
    so3.store(belief.quat, so3.normalise(so3.multiply(turn, so3.load(belief.quat))))
    return turn


@kernel
def _without_pull(force: Vec, pull: Vec) -> Vec:
    """Subtract the centripetal `pull`, but only if it explains why the force is larger than gravity.

    It was worked out for a body that moves forwards, which this one need not do.
    """
    left = vec3.subtract(force, pull)
    explained = vec3.norm(force) - STANDARD_GRAVITY - abs(vec3.norm(left) - STANDARD_GRAVITY)
    return left if explained > HEAVIER else force
