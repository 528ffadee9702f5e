"""A first attitude, at the start or when lost: the mean force is up, and the mean field north."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import HEADING, Belief, widen
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import field, magnetometer
from fpf_attitude.models.imu.compass import MAX_SETTLING, Compass
from fpf_attitude.models.imu.layout import TILT
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.tuning import Tuning


class Alignment(Struct):
    remaining: float  # s
    force: Array = zeros(3)  # sums in the level frame
    field: Array = zeros(3)
    level_turn: Array = identity_quat()  # how this cycle moves the level frame


@kernel
def widen_heading(belief: Belief, tuning: Tuning) -> None:
    variance = belief.attitude_covariance[HEADING, HEADING] + belief.motion.noise[HEADING, HEADING]
    widen(belief, HEADING, 1, max(tuning.align_stddev**2 - variance, 0.0))


@kernel
def from_one_sample(alignment: Alignment, belief: Belief, up: Vec, mag: Vec, tuning: Tuning) -> None:
    """Without a field, yaw is 0."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    level = so3.multiply(so3.exp((0.0, pitch, 0.0)), so3.exp((roll, 0.0, 0.0)))
    seen, heading = so3.rotate(level, mag), 0.0
    if field.has_heading(seen):
        heading = field.azimuth(seen)
        widen_heading(belief, tuning)
    so3.store(alignment.level_turn, level)
    so3.store(belief.motion.turn, so3.multiply(so3.about_z(heading), level))


@kernel
def start(alignment: Alignment, compass: Compass, belief: Belief, tuning: Tuning) -> None:
    if alignment.remaining <= 0.0:
        widen(belief, TILT, 2, tuning.align_stddev**2)
    alignment.remaining = tuning.align_time
    vec3.store(alignment.force, vec3.ZERO)
    vec3.store(alignment.field, vec3.ZERO)
    compass.north_known = compass.magnetometer.primed = False
    compass.settling_for, compass.misfit = MAX_SETTLING, 0.0


@kernel
def turn(
    alignment: Alignment, compass: Compass, strapdown: Strapdown, belief: Belief, tuning: Tuning
) -> None:
    """Add the window to the means, and turn the whole belief to fit them."""
    window, monitor = strapdown.window, compass.field
    force = vec3.add(vec3.load(alignment.force), vec3.load(window.force), 1.0)
    if vec3.norm(force) == 0.0:
        return
    alignment.remaining -= window.duration
    tilt, total = so3.between(force, vec3.UP), vec3.load(alignment.field)
    if window.field_count > 0:
        seen = magnetometer.mean_field(compass.magnetometer, window)
        if not monitor.known or abs(vec3.norm(seen) / monitor.norm - 1.0) < 3.0 * tuning.norm_tolerance:
            total = vec3.add(total, seen, 1.0)
    total = so3.rotate(tilt, total)
    vec3.store(alignment.force, so3.rotate(tilt, force))
    vec3.store(alignment.field, total)

    heading = strapdown.heading
    if field.has_heading(total):
        heading = field.azimuth(total)
        if not compass.north_known:
            widen_heading(belief, tuning)
        compass.since_heading = compass.shed_stddev = 0.0
        compass.north_known = True
    so3.store(alignment.level_turn, tilt)
    back = so3.inverse(so3.load(strapdown.heading_quat))
    so3.store(belief.motion.turn, so3.multiply(so3.about_z(heading), so3.multiply(tilt, back)))
