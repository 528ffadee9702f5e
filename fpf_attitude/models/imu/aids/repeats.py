"""Detecting a stuck input: one whose reading repeats exactly while the body moves.

Repeats alone prove nothing: a simulator gives them, and so does a coarse sensor at rest. So what the IMU has
felt since the reading last changed is summed, and the input is stuck once that should have changed it.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

TURN = 0.15  # rad: more than the steps of any compass
VELOCITY = 0.3  # m/s: more than those of any speedometer
MEMORY = 2.0  # s, for a change of velocity: a slower one may be a wrong tilt
PER_TURN = 1.5  # m/s that a lever arm or a bias may feign for each radian of turning
NOISY = 0.15  # of `reversals`: white noise gives 2/3, and a smooth signal next to none
NOISE_STOPPED = 1.5  # s
STANDING = 0.3  # m/s: below it a receiver may hold its reading
RETRY = 35.0  # s with no motion against them, after which wheels that read 0 at rest are believed again


class Repeats(Struct):
    value: Array = zeros(3) + math.nan
    change: Array = zeros(3)  # the latest; NaN if it has never read anything else
    reversals: float  # the share of changes that turn back from the one before, while every reading differs
    count: int  # readings since it changed
    unchanged_for: float  # s
    turned: Array = zeros(3)  # since then
    gained: Array = zeros(3)  # velocity since then, lately
    is_stuck: bool
    quiet_for: float  # s since the motion last showed that


@kernel
def note(repeats: Repeats, value: Vec) -> None:
    change = vec3.subtract(value, vec3.load(repeats.value))
    if math.isnan(change[2]):
        change = (change[0], change[1], 0.0)
    if vec3.dot(change, change) == 0.0:
        repeats.count += 1
        return
    turns_back = vec3.dot(change, vec3.load(repeats.change)) < 0.0
    repeats.reversals = 0.95 * repeats.reversals + 0.05 * turns_back if repeats.count == 0 else 0.0
    vec3.store(repeats.value, value)
    vec3.store(repeats.change, change)
    repeats.count, repeats.unchanged_for, repeats.is_stuck = 0, 0.0, False
    vec3.store(repeats.turned, vec3.ZERO)
    vec3.store(repeats.gained, vec3.ZERO)


@kernel
def stick(repeats: Repeats) -> None:
    repeats.is_stuck, repeats.quiet_for = True, 0.0


@kernel
def _noise_has_stopped(repeats: Repeats) -> bool:
    return repeats.reversals > NOISY and repeats.count > 1 and repeats.unchanged_for > NOISE_STOPPED


@kernel
def follow_direction(repeats: Repeats, turn: Vec, elapsed: float, rests: bool) -> None:
    """In every cycle, for the field or a heading. A sensor may hold its reading while the body `rests`."""
    repeats.unchanged_for += elapsed
    vec3.accumulate(repeats.turned, turn, 1.0)
    has_turned = repeats.count > 0 and vec3.norm(vec3.load(repeats.turned)) > TURN
    if has_turned or (_noise_has_stopped(repeats) and not rests):
        stick(repeats)


@kernel
def feigned_velocity(tilt_variance: float, noise_density: float) -> float:
    """The change of velocity that a wrong tilt and vibration can make the IMU show while it stands."""
    by_tilt = 2.0 * STANDARD_GRAVITY * math.sqrt(abs(tilt_variance)) * MEMORY
    return by_tilt + max(VELOCITY, 6.0 * noise_density * math.sqrt(0.5 * MEMORY))


@kernel
def follow_velocity(
    repeats: Repeats, gained: Vec, turn: Vec, elapsed: float, feigned: float, rests: bool
) -> None:
    """In every cycle, for the wheels or GNSS. `feigned` is from `feigned_velocity`."""
    repeats.unchanged_for += elapsed
    repeats.quiet_for += elapsed
    if repeats.count == 0:
        return
    for total, change in ((repeats.gained, gained), (repeats.turned, turn)):
        vec3.follow(total, vec3.ZERO, min(elapsed / MEMORY, 1.0))
        vec3.accumulate(total, change, 1.0)
    allowed = feigned + PER_TURN * vec3.norm(vec3.load(repeats.turned))
    stands = math.hypot(repeats.value[0], repeats.value[1]) < STANDING
    if vec3.norm(vec3.load(repeats.gained)) > allowed or (_noise_has_stopped(repeats) and not stands):
        stick(repeats)
    elif stands and rests and repeats.quiet_for > RETRY and not math.isnan(repeats.change[0]):
        repeats.is_stuck = False
