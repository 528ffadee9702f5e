"""The heading: taking it from the field, and keeping its uncertainty honest without one."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import ATTITUDE, HEADING, Belief, observe_heading, widen, widen_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import field, magnetometer
from fpf_attitude.models.imu.field import FieldMonitor
from fpf_attitude.models.imu.layout import BIAS, FIELD_OFFSET
from fpf_attitude.models.imu.magnetometer import Magnetometer
from fpf_attitude.models.imu.strapdown import Strapdown
from fpf_attitude.models.imu.tuning import Tuning

MAX_SPREAD = 0.15  # rad kept in the filter; beyond it, errors in heading and in tilt stop adding linearly
MAX_SETTLING = 5.0  # s


class Compass(Struct):
    field: FieldMonitor
    magnetometer: Magnetometer
    north_known: bool
    settling_for: float  # s left at most
    shed_stddev: float  # the heading's uncertainty beyond MAX_SPREAD
    misfit: float  # the heading's error, smoothed
    since_field: float
    since_heading: float = math.inf


@kernel
def stddev(compass: Compass, belief: Belief) -> float:
    # Deviations add, not variances: the drift comes from one lasting bias.
    return math.sqrt(abs(belief.attitude_covariance[HEADING, HEADING])) + compass.shed_stddev


@kernel
def in_use(compass: Compass) -> bool:
    return compass.since_heading < 1.0 and not compass.field.disturbed


@kernel
def advance(compass: Compass, belief: Belief, elapsed: float, tuning: Tuning) -> None:
    """The field's offset wanders, so that a lasting error of the field is not averaged away like noise."""
    compass.since_field += elapsed
    compass.since_heading += elapsed
    kept = math.exp(-elapsed / tuning.offset_time)
    belief.motion.transition[FIELD_OFFSET - ATTITUDE, FIELD_OFFSET - ATTITUDE] = kept
    widen(belief, FIELD_OFFSET, 1, tuning.offset_stddev**2 * (1.0 - kept**2))


@kernel
def steer(
    compass: Compass, strapdown: Strapdown, belief: Belief, up: Vec, tilt_variance: float, tuning: Tuning
) -> None:
    """Judge the window's field, and take the heading from it as far as it can be trusted."""
    window, monitor, covered = strapdown.window, compass.field, min(compass.since_field, 1.0)
    seen = magnetometer.mean_field(compass.magnetometer, window)
    drift_variance = 0.0
    for index in range(BIAS, BIAS + 3):
        drift_variance += abs(belief.covariance[index, index])
    magnetometer.learn(compass.magnetometer, window, covered, drift_variance)
    if not monitor.known:
        field.adopt(monitor, seen, tuning)
    error = so3.wrap(field.azimuth(seen) - strapdown.heading)
    variance, level = stddev(compass, belief) ** 2, so3.load(strapdown.level)
    judged = error if compass.north_known else 0.0
    if field.judge(monitor, seen, level, covered, judged, variance, tilt_variance, tuning):
        compass.north_known = False
    if monitor.disturbed or monitor.vertical:
        return

    compass.since_heading = 0.0
    own_variance, swing = belief.attitude_covariance[HEADING, HEADING], field.swing(monitor, tilt_variance)
    if not compass.north_known or compass.shed_stddev > MAX_SPREAD:
        so3.store(belief.motion.turn, so3.about_z(error))
        widen(belief, HEADING, 1, tuning.align_stddev**2)
        belief.motion.heading_scale = MAX_SPREAD / max(math.sqrt(abs(own_variance)), MAX_SPREAD)
        compass.north_known, compass.misfit = True, 0.0
    elif compass.settling_for > 0.0 and swing > tuning.settled_swing**2:
        # The field seems to turn as the tilt is corrected, and a filter would take that for bias.
        compass.settling_for -= covered
        so3.store(belief.motion.turn, so3.about_z(error * min(covered / tuning.settling_time, 1.0)))
    else:
        compass.settling_for = 0.0
        widen(belief, HEADING, 1, variance - own_variance)
        noise = (
            tuning.field_noise_density**2 + tuning.field_rate_noise**2 * window.squared_rate / window.duration
        )
        noise = noise / field.horizontal_share(monitor) ** 2 + tuning.tilt_coupling * swing
        noise *= 1.0 + tuning.doubt_noise * monitor.doubt + (monitor.surprise / tuning.surprise_scale) ** 2
        observe_heading(
            belief, error, FIELD_OFFSET, noise / covered + (window.field_blur / window.field_count) ** 2
        )
        widen(belief, FIELD_OFFSET, 1, tuning.offset_walk**2 * monitor.doubt * covered)
        _suspect_gyro(compass, belief, error / (1.0 + monitor.unlike), up, covered, tuning)
    compass.shed_stddev = 0.0


@kernel
def _suspect_gyro(
    compass: Compass, belief: Belief, error: float, up: Vec, elapsed: float, tuning: Tuning
) -> None:
    """An error that will not go away means that the gyro is worse than we believed."""
    compass.misfit += min(elapsed / tuning.misfit_time, 1.0) * (error - compass.misfit)
    excess = max(abs(compass.misfit) - tuning.misfit_gate, 0.0) ** 2 * elapsed
    widen(belief, HEADING, 1, tuning.misfit_heading**2 * excess)
    widen_along(belief, BIAS, up, tuning.misfit_bias**2 * excess)


@kernel
def limit_spread(compass: Compass, belief: Belief, drift: float) -> None:
    """With no heading to observe, keep the excess uncertainty aside as one number, and add `drift` to it."""
    own = math.sqrt(abs(belief.attitude_covariance[HEADING, HEADING]))
    if compass.since_heading > 1.0:
        belief.motion.heading_scale = MAX_SPREAD / max(own, MAX_SPREAD)
        compass.shed_stddev = min(compass.shed_stddev + drift + max(own - MAX_SPREAD, 0.0), math.pi)
