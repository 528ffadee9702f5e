"""Hard and soft iron: choosing the fit that a recording's motion can support."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.linalg import null_space

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.calibration.ellipsoid import Ellipsoid, fit_ellipsoid, measure
from fpf_attitude.inspection.calibration.motion import DELAY, OFFSET, SOFT_IRON, MotionFit, fit_motion
from fpf_attitude.inspection.readings import Readings
from fpf_attitude.settings.estimator import Settings, axes_matrix

_MOST_POINTS = 3000
_LEAST_COVERAGE = {"full": 0.25, "hard iron": 0.2, "planar": 0.75}
_MOST_RESIDUAL = {"full": 0.06, "hard iron": 0.06, "planar": 0.1}
_MOST_UNCERTAINTY = 0.03
_MOST_ELONGATION = 2.5
_MOST_THICKNESS = 0.12  # of a planar fit's ring, over its radius
# For the fit that uses the gyro, as shares of the field's strength.
_LEAST_SWEEP = 0.2
_MOST_OFFSET_ERROR = 0.15
_MOST_SOFT_IRON_ERROR = 0.01
_MOST_MOVEMENT = 0.12
_MOST_RESIDUAL_WITH_GYRO = 0.1
_LEAST_TILTING = 0.015  # rad: with less, the gyro's noise would pass for a view of the vertical offset
_HARMLESS_BEND = 5.0  # degrees, RMS
HOW_TO_TURN_A_VEHICLE = "Away from iron and magnets, take the robot or the boat through two full circles."
HOW_TO_TURN = f"{HOW_TO_TURN_A_VEHICLE} A loose sensor needs a slow, full turn about each of its three axes."


@dataclasses.dataclass(frozen=True)
class IronFit:
    """The field is matrix (reading − offset), in the magnetometer's own axes and unit."""

    kind: str  # "full", "hard iron" or "planar"
    offset: np.ndarray
    matrix: np.ndarray
    shape: Ellipsoid
    axes: np.ndarray  # (3, 3), or (3, 2) for a planar fit: the directions that were fitted
    points: np.ndarray  # the readings that were used
    offset_stddev: np.ndarray | None = None  # these two are known if the gyro took part
    delay: float | None = None  # s by which the field lags it

    def corrected(self) -> np.ndarray:
        return (self.points - self.offset) @ self.matrix.T

    def display_unit(self) -> tuple[float, str]:
        """A factor and a name for people. Only a field in tesla is this small."""
        return (1e6, "µT") if self.shape.radius < 1e-3 else (1.0, "input units")

    def residual_of(self, field: np.ndarray) -> float:
        """The robust standard deviation of the field's length along `axes`, over that length."""
        length = np.linalg.norm(field @ self.axes, axis=1)
        return float(1.4826 * np.median(np.abs(length - np.median(length))) / self.shape.radius)

    def improves_on(self, field: np.ndarray) -> bool:
        """A fit that explains the field little better may have followed the room, not the sensor."""
        return self.residual_of(field) > 1.5 * self.shape.residual


def best_iron(readings: Readings, settings: Settings) -> IronFit | InputError:
    """The best fit that this recording allows, or why there is none."""
    try:
        return fit_iron(readings, settings, fit_motion(readings, axes_matrix(settings.mag_axes), None))
    except InputError as refusal:
        return refusal


def check_iron(fit: IronFit | InputError, settings: Settings) -> Finding:
    """Compare the field as the settings calibrate it with `best_iron`."""
    if isinstance(fit, InputError):
        return Finding(
            "mag_untested", "info", f"The magnetometer's calibration is untested: {fit}. {HOW_TO_TURN}"
        )
    offset = (settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z)
    as_set = (fit.points - offset) @ np.reshape(settings.mag_soft_iron, (3, 3)).T
    given, best = (field @ fit.axes @ fit.axes.T for field in (as_set, fit.corrected()))
    angles = np.arctan2(np.linalg.norm(np.cross(given, best), axis=1), np.sum(given * best, axis=1))
    bend = math.degrees(math.sqrt(np.mean(angles**2)))
    if bend < _HARMLESS_BEND or not fit.improves_on(as_set):
        return Finding("mag_calibration", "ok", "The magnetometer needs no further calibration.")
    if settings.self_calibration:
        message = (
            f"Hard iron turns the field by about {bend:.0f}°, and is being learnt as the sensor moves. "
            "`fpf-attitude calibrate` on this recording would make the heading right from the start."
        )
        return Finding("mag_calibration", "info", message)
    message = (
        f"The magnetometer needs calibrating: hard and soft iron turn the field by about {bend:.0f}°. "
        "Run `fpf-attitude calibrate` on this recording, and use the file that it writes."
    )
    return Finding("mag_calibration", "warning", message)


def fit_iron(readings: Readings, settings: Settings, motion: MotionFit | None) -> IronFit:
    """The fullest fit that the motion determines; InputError, saying why, if there is none."""
    points, mag_axes = _spread_over_motion(readings), axes_matrix(settings.mag_axes)
    with_gyro = _from_motion(motion, points, mag_axes) if motion else None
    try:
        alone = _from_shape(points, mag_axes.T @ np.median(readings.accel, axis=0))
    except InputError:
        if with_gyro is None:
            raise
        return with_gyro
    # A whole ellipsoid that fits far better shows that the gyro has misled the other fit.
    if with_gyro is None or (
        alone.kind == "full" and 2 * alone.shape.residual + 0.005 < with_gyro.shape.residual
    ):
        return alone
    return with_gyro


def _from_motion(motion: MotionFit, points: np.ndarray, mag_axes: np.ndarray) -> IronFit | None:
    covariance, strength = motion.covariance[OFFSET, OFFSET], motion.strength
    is_determined = (
        motion.field_residual < _MOST_MOVEMENT
        and motion.tilting > _LEAST_TILTING
        and np.linalg.norm(points.std(axis=0)) > _LEAST_SWEEP * strength
        and math.sqrt(np.linalg.eigvalsh(covariance)[-1]) < _MOST_OFFSET_ERROR * strength
    )
    if not is_determined:
        return None
    offset, matrix = mag_axes.T @ motion.values[OFFSET], mag_axes.T @ motion.soft_iron @ mag_axes
    radius = float(np.median(np.linalg.norm((points - offset) @ matrix.T, axis=1)))
    kind = "full" if motion.stddev[SOFT_IRON].max() < _MOST_SOFT_IRON_ERROR else "hard iron"
    shape, stddev = measure(points, offset, matrix, radius), np.abs(mag_axes.T @ motion.stddev[OFFSET])
    if shape.residual > _MOST_RESIDUAL_WITH_GYRO:
        return None  # the offset itself changed during the recording
    return IronFit(kind, offset, matrix, shape, np.eye(3), points, stddev, motion.values[DELAY].item())


def _from_shape(points: np.ndarray, up: np.ndarray) -> IronFit:
    level = null_space(up[None])
    candidates = [("full", np.eye(3)), ("hard iron", np.eye(3))]
    if level.shape == (3, 2) and _is_flat(points, level):
        candidates = [("planar", level)]

    refusal = "the field hardly changes as the sensor turns"
    for kind, axes in candidates:
        shape = fit_ellipsoid(points @ axes, round_only=kind == "hard iron")
        if shape is None:
            continue
        refusal = _weakness(kind, shape)
        if not refusal:
            matrix = np.eye(3) + axes @ (shape.matrix - np.eye(len(shape.matrix))) @ axes.T
            return IronFit(kind, axes @ shape.centre, matrix, shape, axes, points)
    raise InputError(refusal)


def _spread_over_motion(readings: Readings) -> np.ndarray:
    if not len(readings.mag):
        raise InputError("there are no usable magnetometer readings")
    turned = math.degrees(readings.turning()[1][-1])
    if turned < 180:
        raise InputError(f"there is too little motion, as the sensor turns by only {turned:.0f}°")
    chosen = np.searchsorted(readings.mag_t[:-1], readings.times_spread_over_turning(_MOST_POINTS))
    return readings.mag[np.unique(chosen)]


def _is_flat(points: np.ndarray, level: np.ndarray) -> bool:
    """Whether the points lie in one plane that is roughly level. Soft iron can tip it a little."""
    centred = points - np.median(points, axis=0)
    across, height = centred @ level, centred @ np.cross(*level.T)
    width = np.percentile(np.linalg.norm(across, axis=1), 75)
    near = np.linalg.norm(centred, axis=1) <= 3 * width
    slope = np.linalg.lstsq(across[near], height[near], rcond=None)[0]
    height = height - across @ slope
    thickness = 1.4826 * np.median(np.abs(height - np.median(height)))
    return bool(thickness < _MOST_THICKNESS * width and math.hypot(*slope) < 0.4)


def _weakness(kind: str, shape: Ellipsoid) -> str:
    """Why the fit cannot be trusted; empty if it can."""
    if shape.residual > _MOST_RESIDUAL[kind] or np.linalg.cond(shape.matrix) > _MOST_ELONGATION:
        return "there is too little motion, or the field changes during the recording"
    if shape.coverage < _LEAST_COVERAGE[kind] or shape.uncertainty > _MOST_UNCERTAINTY:
        whole = "a level turn" if kind == "planar" else "all directions"
        return f"there is too little motion, as the field covers only {shape.coverage:.0%} of {whole}"
    return ""
