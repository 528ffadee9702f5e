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
from fpf_attitude.models.imu.strapdown import Window

SHORTEST = 1.0  # s


class Tuning(Struct):
    longest: float = 2.6  # s of readings that are averaged while they shake
    stddev: float = 0.11  # rad: the error of that tilt


class Alignment(Struct):
    tuning: Tuning
    active: bool
    elapsed: float
    moments: Array = zeros(3, 3)  # row k is ∫ f tᵏ dt since it began, in the level frame


@kernel
def level_from(up: Vec) -> Quat:
    """The attitude with this vertical, and a yaw of 0."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return so3.multiply(so3.exp((0.0, pitch, 0.0)), so3.exp((roll, 0.0, 0.0)))


@kernel
def begin(alignment: Alignment) -> None:
    alignment.active, alignment.elapsed = True, 0.0
    linalg.clear(alignment.moments)


@kernel
def align(alignment: Alignment, belief: Belief, window: Window, briefly: bool) -> Quat:
    """Turn the whole belief so that the mean force so far is up. Returns that turn."""
    tuning, moments = alignment.tuning, alignment.moments
    forget(belief, TILT, 2, tuning.stddev**2)
    if vec3.norm(vec3.load(window.force)) == 0.0:
        return so3.IDENTITY
    middle, length = alignment.elapsed + 0.5 * window.duration, alignment.elapsed + window.duration
    for power, weight in enumerate((1.0, middle, middle**2)):
        vec3.accumulate(moments[power], vec3.load(window.force), weight)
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
    turn = so3.between(vec3.add(vec3.load(moments[0]), tapered, 6.0 / length**2), vec3.UP)
    for power in range(3):
        vec3.store(moments[power], so3.rotate(turn, vec3.load(moments[power])))
    so3.store(belief.quat, so3.normalise(so3.multiply(turn, so3.load(belief.quat))))
    return turn
