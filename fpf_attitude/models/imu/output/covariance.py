"""The heading and the covariance that are published: the filter's, and what it cannot see."""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models.imu.integrity import monitor
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.sources import field
from fpf_attitude.models.imu.state import FIELD_OFFSET, HEADING
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

FLOOR = math.radians(0.2)  # for what averaging cannot remove, such as a skew between the sensors
RAW_FLOOR = math.radians(0.7)  # a sensor that nobody has calibrated is not aligned with its housing either
LOCAL_ANOMALY = math.radians(1.0)  # the magnetic model's error, from local rock and from its age
MISTAKEN = 0.17  # share of a sustained acceleration that ends up as tilt, unless the velocity is measured


@kernel
def yaw(model: ImuModel, belief: Belief) -> float:
    """While GNSS seeks true north, magnetic north serves."""
    magnetic = belief.ring.is_open and model.north.has_field
    return belief.states[HEADING] + (belief.states[FIELD_OFFSET] - model.north.declination) * magnetic


@kernel
def _added_variance(model: ImuModel, belief: Belief) -> tuple[float, float]:
    """For tilt and heading, what the filter cannot see, and averaging cannot remove."""
    tilt_variance, heading_variance = monitor.doubt(model, belief)
    tilt_variance += model.tilt_monitor.error**2 / 4.0
    heading_variance += model.tilt_monitor.error**2 / 4.0
    heading_variance += model.rest.ambiguous_turn**2 / 4.0 + (yaw(model, belief) - model.output.yaw) ** 2
    travel = min(model.velocity.travel + model.velocity.pull, STANDARD_GRAVITY**2)
    travel *= 0.0 if model.conditions.velocity_measured else 1.0 - model.conditions.tumbling
    undecided = 0.0 if model.conditions.aided else model.trust.undecided
    tilt_variance += FLOOR**2 + undecided / 4.0 + (MISTAKEN / STANDARD_GRAVITY) ** 2 * travel
    tilt_variance += RAW_FLOOR**2 * (1.0 - model.inertial.calibrated)
    heading_variance += FLOOR**2
    if model.north.state == owner.TRUE:
        return tilt_variance, heading_variance
    heading_variance += model.field.mean_innovation**2 + 2.0 * model.field.unevenness
    if model.north.has_field and model.field.readings.unit > 0.0:
        heading_variance += model.field.calibrator.heading_variance
        heading_variance += LOCAL_ANOMALY**2 * (not math.isnan(model.north.local_declination))
    elif model.north.is_awaited or belief.ring.is_open:
        heading_variance += ring.UNIFORM_VARIANCE
    return tilt_variance, heading_variance


@kernel
def write(model: ImuModel, belief: Belief, covariance: Array) -> None:
    """About the world's axes, with the correction that is still to be applied."""
    so3.rotate_covariance(so3.about_z(model.output.yaw), belief.attitude_covariance, covariance)
    if belief.ring.is_open:
        for axis in range(2):
            covariance[axis, HEADING] = covariance[HEADING, axis] = 0.0
        if model.north.has_field:
            covariance[HEADING, HEADING] = field.pointing_variance(belief)
    tilt, turn = _added_variance(model, belief)
    pending = vec3.scale(vec3.load(model.output.axis), model.output.angle)
    for row in range(3):
        vec3.accumulate(covariance[row], pending, pending[row])
        covariance[row, row] += turn if row == HEADING else tilt
    # Beyond the whole circle more variance means nothing.
    shrink = min(2.0 * math.pi / math.sqrt(abs(covariance[HEADING, HEADING])), 1.0)
    for axis in range(3):
        covariance[axis, HEADING] *= shrink
        covariance[HEADING, axis] *= shrink
