"""The IMU's attitude on a vehicle that drives: up is the mean force, and forward the direction of travel."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.inspection.calibration.rest import measure_gyro_at_rest
from fpf_attitude.inspection.drive.forward_axis import MOVING, ForwardAxis, fit_forward_axis
from fpf_attitude.inspection.drive.speeds import Speeds, speeds_of
from fpf_attitude.inspection.readings import Readings
from fpf_attitude.maths import so3, vec3
from fpf_attitude.recordings.interpolation import to_rotation, to_wxyz
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings
from fpf_attitude.stream.samples import Aid

LEARNT = math.radians(10.0)  # a smaller error is learnt while driving
_MOST_STDDEV = math.radians(6.0)
_WINDOWS = (3.0, 6.0, 12.0)  # s: short ones suit a slow robot, and long ones noisy fixes
_SLOPE = math.radians(2.0)  # by which the mean force misses the vehicle's up: slopes, and a raw sensor's bias
_LEAST_EXPLAINED, _LEAST_BY_GNSS = 0.1, 0.4
_GNSS_SCALES = (0.5, 1.6)  # its noise shrinks the fitted scale
_LEAST_FELT = 0.5


@dataclasses.dataclass(frozen=True)
class Mounting:
    rotation: Rotation  # IMU to vehicle
    stddev: float  # rad
    speeds: Speeds  # that showed it
    scale: float  # the true speed over those

    @property
    def wxyz(self) -> tuple[float, ...]:
        quat = to_wxyz(self.rotation)
        return tuple((np.round(math.copysign(1.0, quat[0]) * quat, 4) + 0.0).tolist())

    @property
    def rpy(self) -> np.ndarray:
        """In rad, as a URDF has them."""
        return roll_pitch_yaw(self.rotation.as_quat()[None])[0]

    @property
    def urdf(self) -> str:
        return 'rpy="' + " ".join(f"{angle:.3f}" for angle in np.round(self.rpy, 3) + 0.0) + '"'

    def angle_to(self, wxyz: Sequence[float]) -> float:
        return float((self.rotation * to_rotation(np.array(wxyz)).inv()).magnitude())

    def contradicts(self, wxyz: Sequence[float]) -> bool:
        return self.angle_to(wxyz) > max(LEARNT, 2.5 * self.stddev)


def find_mounting(readings: Readings, settings: Settings) -> Mounting | None:
    """By whichever aid shows it best. None if the motion does not determine it."""
    sources = [] if settings.platform == "multirotor" else list(speeds_of(readings))
    if not sources:
        return None
    rest = measure_gyro_at_rest(readings)
    bias = rest.bias if rest else np.median(readings.gyro, axis=0)  # mostly it goes straight
    level = to_rotation(np.array(so3.between(vec3.load(readings.accel.mean(axis=0)), vec3.UP)))
    gyro, accel = level.apply(readings.gyro - bias), level.apply(readings.accel)
    levelled = dataclasses.replace(readings, gyro=gyro, accel=accel)
    found = []
    for speeds in sources:
        axes = filter(None, (fit_forward_axis(levelled, speeds, seconds) for seconds in _WINDOWS))
        axis = min((each for each in axes if _is_credible(each, speeds.aid)), key=_stddev_of, default=None)
        if axis and (to_vehicle := _vehicle_axes(levelled, speeds, axis)):
            found.append(
                Mounting(to_vehicle * level, math.hypot(axis.azimuth_stddev, _SLOPE), speeds, axis.scale)
            )
    # Wheels with the wrong sign look just like an IMU that faces backwards.
    found = [
        each
        for each in found
        if not (each.speeds.mostly_reverses() and each.contradicts(settings.mounting_wxyz))
    ]
    # GNSS cannot tell reversing, so it does not outvote wheels that can.
    by_wheels = [each for each in found if each.speeds.aid is Aid.SPEED]
    found = [each for each in found if not any(other.contradicts(each.wxyz) for other in by_wheels)]
    return min(found, key=lambda each: each.stddev, default=None)


def check_mounting(readings: Readings, settings: Settings, by_tf: bool) -> Finding | None:
    mounting = find_mounting(readings, settings)
    if mounting is None:
        return None
    if not mounting.contradicts(settings.mounting_wxyz):
        return Finding("mounting", "ok", "The IMU's mounting fits the way that the vehicle moves.")
    text = ",".join(map(str, mounting.wxyz))
    cure = "Mend its frame on /tf_static, which overrides" if by_tf else "Publish that on /tf_static, or set"
    given = "the one given" if by_tf or any(settings.mounting_wxyz[1:]) else "the vehicle's axes"
    message = (
        f"The IMU's mounting is {math.degrees(mounting.angle_to(settings.mounting_wxyz)):.0f}° from {given}: "
        f"the driving shows {mounting.urdf}."
    )
    offer = (
        f"{cure} mounting_wxyz:=[{text}]. For the vehicle's attitude rather than the IMU's, base_frame must "
        "be set too, with publish_tf false if another node broadcasts that frame."
    )
    matters = by_tf or settings.use_wheel_speed or settings.use_heading or settings.platform != "any"
    finding = Finding("mounting_wrong", "warning" if matters else "info", message)
    return finding.offering(offer, {"mounting_wxyz": list(mounting.wxyz)})


def _stddev_of(axis: ForwardAxis) -> float:
    return axis.azimuth_stddev


def _is_credible(axis: ForwardAxis, aid: Aid) -> bool:
    """Wheels may have any unit. A speed by GNSS must also prove to be along one axis of the body."""
    if aid is Aid.SPEED:
        return axis.azimuth_stddev < _MOST_STDDEV and axis.explained > _LEAST_EXPLAINED
    is_true = _GNSS_SCALES[0] < axis.scale < _GNSS_SCALES[1]
    return axis.azimuth_stddev < _MOST_STDDEV and axis.explained > _LEAST_BY_GNSS and is_true


def _vehicle_axes(readings: Readings, speeds: Speeds, axis: ForwardAxis) -> Rotation | None:
    """The turn to them from the levelled axes. None for what flies, and so leans into every acceleration."""
    to_forward = Rotation.from_rotvec((0.0, 0.0, -axis.azimuth))
    edges = np.arange(axis.windows.min(), axis.windows.max(), 1.0)
    velocity = speeds.at(edges) * (axis.scale if speeds.aid is Aid.SPEED else 1.0)
    rate, force = (
        to_forward.apply(np.diff(readings.integral(each, edges), axis=0))
        for each in (readings.gyro, readings.accel)
    )
    middle = 0.5 * (velocity[1:] + velocity[:-1])
    moving = (np.linalg.norm(middle, axis=1) > MOVING) & speeds.covers(edges[1:]) & speeds.covers(edges[:-1])
    if moving.sum() < 2:
        return None
    acceleration, force = (np.diff(velocity, axis=0) + np.cross(rate, middle))[moving], force[moving]
    level, felt = (each[:, :2] - each[:, :2].mean(axis=0) for each in (acceleration, force))
    if speeds.aid is not Aid.SPEED and np.sum(level * felt) < _LEAST_FELT * axis.scale * np.sum(level**2):
        return None
    # A gyro with the wrong sign puts the pull in a bend on the other side, which would lean the mean force.
    sideways, across = level[:, 1], felt[:, 1]
    if sideways @ across < -_LEAST_FELT * np.linalg.norm(sideways) * np.linalg.norm(across):
        return None
    up = (force - acceleration).mean(axis=0)
    if not 0.5 < up[2] / STANDARD_GRAVITY < 1.5:
        return None
    # A slope leans the mean force, but not the direction of travel.
    by_gravity, weight = -math.atan2(up[0], up[2]), _SLOPE**2 / (_SLOPE**2 + axis.elevation_stddev**2)
    pitch = by_gravity + weight * (axis.elevation - by_gravity)
    return Rotation.from_euler("yx", (pitch, math.atan2(up[1], math.hypot(up[0], up[2])))) * to_forward
