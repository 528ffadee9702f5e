"""Tests of the sensors' axes against one another."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.ndimage import binary_erosion

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.inspection.agreement import AS_GOOD, CLEARLY_BETTER, Windows, axis_rotations
from fpf_attitude.inspection.calibration.iron import IronFit, best_iron
from fpf_attitude.inspection.readings import Readings
from fpf_attitude.maths import so3, vec3
from fpf_attitude.settings.estimator import STANDARD_GRAVITY, Settings, axes_matrix

_SENSORS = {"accel": "accelerometer", "mag": "magnetometer"}
_WORST_GRAVITY_RESIDUAL = 0.2  # beyond it, gravity is lost in acceleration or clipping
_MOST_CANDIDATES = 4  # a level turn leaves the four quarter turns about the vertical
_MOST_PRODUCTS = 100_000  # enough for a median
_THRUST_CONE = math.radians(15.0)  # rotor drag turns the acceleration this far
_MOST_LEANING = math.radians(90.0)
_OR_THE_GYRO = (
    "A gyro whose upright axis is reversed fits alike. To tell, turn left: the gyro must read positive about "
    "the axis that points up."
)


@dataclasses.dataclass(frozen=True)
class _Choice:
    residuals: np.ndarray  # for each of `axis_rotations`

    @property
    def candidates(self) -> np.ndarray:
        """Indices of the rotations that fit about as well as any, the best first."""
        order = np.argsort(self.residuals)
        return order[self.residuals[order] < AS_GOOD * self.residuals.min()]

    @property
    def disagrees(self) -> bool:
        return self.residuals[0] > CLEARLY_BETTER * self.residuals.min()


def axes_text(matrix: np.ndarray) -> str:
    """The inverse of `axes_matrix`."""
    return ",".join("-" * int(row.sum() < 0) + "xyz"[np.argmax(np.abs(row))] for row in matrix)


def check_gyro_axes(readings: Readings, settings: Settings, sensors: list[str]) -> Finding | None:
    """Blame the gyro if it is mirrored, or if the other two agree with each other against it."""
    direct, mirrored = (_choices(readings, settings, sign) for sign in (1, -1))
    names = [name for name in direct if name in sensors and not (name == "accel" and is_thrust(readings))]
    if not names:
        return None
    gains = [direct[name].residuals.min() / mirrored[name].residuals.min() for name in names]
    if max(gains) > CLEARLY_BETTER and min(gains) > 1 / AS_GOOD:
        cause, sign, choices = "mirror those of the other sensors", -1, mirrored
    elif len(names) == 2 and all(0 not in direct[name].candidates for name in names):
        cause, sign, choices = "differ from those of the other two sensors, which agree", 1, direct
        if not any(choice.disagrees for choice in direct.values()):
            return None
    else:
        return None
    shared = set.intersection(*(set(choices[name].candidates) for name in names))
    if len(shared) != 1:
        return None
    axes = axes_text(sign * axis_rotations()[shared.pop()].T @ axes_matrix(settings.gyro_axes))
    return Finding("gyro_axes", "error", f"The gyro's axes {cause}.").offering(
        f"Set gyro_axes:={axes}.", {"gyro_axes": axes}
    )


def check_axes(readings: Readings, settings: Settings, sensor: str) -> Finding:
    """Compare "accel" or "mag" with the gyro."""
    choices, setting = _choices(readings, settings, 1), f"{sensor}_axes"
    subject, choice = f"The {_SENSORS[sensor]}'s axes", choices.get(sensor)
    is_blind = choice is None or (sensor == "accel" and choice.residuals.min() > _WORST_GRAVITY_RESIDUAL)
    if choice is None or is_blind or not (choice.disagrees or list(choice.candidates) == [0]):
        return Finding(
            setting, "info", f"{subject} cannot be confirmed from this motion. {_how_to_move(settings)}."
        )
    if not choice.disagrees:
        return Finding(setting, "ok", f"{subject} agree with the gyro's.")
    if sensor == "accel" and is_thrust(readings):
        reason = "it reads along one axis however the sensor leans, as on a multirotor in flight"
        return Finding(setting, "info", f"{subject} cannot be confirmed: {reason}. {_how_to_move(settings)}.")

    has_valid_field = "mag" in choices and not choices["mag"].disagrees
    remedies = [
        _upright(readings, settings, sensor, rotation, has_valid_field)
        @ axes_matrix(getattr(settings, setting))
        for rotation in axis_rotations()[choice.candidates[:_MOST_CANDIDATES]]
    ]
    if len(remedies) > 1:
        message = (
            f"{subject} disagree with the gyro's, but this motion fits several values of {setting}, such as "
            f"{' and '.join(map(axes_text, remedies))}. {_how_to_move(settings)}."
        )
        if sensor == "mag" and 0 in _choices(readings, settings, -1)[sensor].candidates:
            message += f" {_OR_THE_GYRO}"
        return Finding(setting, "error", message)
    other_case = "south of the magnetic equator" if sensor == "mag" else "if the upward axis then reads -9.81"
    axes, opposite = axes_text(remedies[0]), axes_text(-remedies[0])
    offer = f"Set {setting}:={axes} ({other_case}, use {opposite})."
    return Finding(setting, "error", f"{subject} disagree with the gyro's.").offering(offer, {setting: axes})


def _how_to_move(settings: Settings) -> str:
    if settings.drives:
        return "To show more, the IMU would have to be taken off the vehicle, and turned about each axis"
    return "If it can be picked up, record some slow turns about each of the three axes"


def check_signs(readings: Readings, settings: Settings, iron: IronFit | InputError) -> Finding | None:
    """A sensor with all three signs reversed turns as a correct one does, so this can only be a hint."""
    accel_axes, mag_axes = (
        axes_text(-axes_matrix(axes)) for axes in (settings.accel_axes, settings.mag_axes)
    )
    if _upward_field(readings.accel, readings, settings, iron) > 0:
        message = (
            "The field points above the horizon. That is right south of the magnetic equator. North of it, "
            "the magnetometer needs calibrating, or one sensor has all its signs reversed. If the "
            f"accelerometer's upward axis reads -9.8 m/s² at rest, set accel_axes:={accel_axes}; if it reads "
            f"+9.8, set mag_axes:={mag_axes}."
        )
        return Finding("signs", "info", message)
    mounting = so3.normalise(so3.load(np.array(settings.mounting_wxyz)))
    if so3.rotate(mounting, vec3.load(np.median(readings.accel, axis=0)))[2] < -0.8 * STANDARD_GRAVITY:
        message = (
            "The upward axis reads about -9.8 m/s², which two causes fit alike. If the IMU is mounted upside "
            "down, publish its frame on /tf_static, or set mounting_wxyz, which `fpf-attitude calibrate` "
            "finds from a drive with wheels or GNSS. If its driver reverses the acceleration, set "
            f"accel_axes:={accel_axes}. To tell, turn it to the left: upside down, the gyro reads negative "
            "about that axis."
        )
        return Finding("signs", "info", message)
    return None


def is_thrust(readings: Readings) -> bool:
    """Whether the acceleration keeps to one axis while the gyro shows no more than leaning.

    A level robot with wrong axes also reads along one, but its gyro then seems to roll it right over.
    """
    readings, times = readings.without_tumbles(), np.arange(0.0, readings.t[-1], 0.5)
    forces = np.diff(readings.integral(readings.accel, times), axis=0)
    angles = readings.integral(readings.gyro, times)
    # Only turning tests the axes, so it does not matter how the sensor lies before and after.
    steps = np.diff(angles, axis=0)
    weights = np.linalg.norm(np.diff(steps, axis=0, prepend=steps[:1]), axis=1) + 1e-12
    up = weights @ forces / max(np.linalg.norm(weights @ forces), 1e-300)
    is_along = forces @ up > math.cos(_THRUST_CONE) * np.linalg.norm(forces, axis=1)
    if weights @ is_along < 0.9 * weights.sum():
        return False
    # Turning that the acceleration follows, as in a fall, says nothing against thrust at other times.
    angles = np.cumsum(steps * binary_erosion(is_along, iterations=2, border_value=1)[:, None], axis=0)
    turns = np.concatenate([angles[lag:] - angles[:-lag] for lag in (5, 20)])  # over 2.5 s and 10 s
    leaning = np.linalg.norm(np.cross(turns, up), axis=1)
    return not np.any(leaning > np.maximum(_MOST_LEANING, 1.5 * np.abs(turns @ up)))


def _choices(readings: Readings, settings: Settings, gyro_sign: int) -> dict[str, _Choice]:
    aligned = dataclasses.replace(readings, mag=readings.mag @ axes_matrix(settings.mag_axes).T)
    return {name: _Choice(residuals) for name, residuals in Windows(aligned).residuals(gyro_sign).items()}


def _upright(
    readings: Readings, settings: Settings, sensor: str, rotation: np.ndarray, has_valid_field: bool
) -> np.ndarray:
    """The rotation or its negative, which fit alike: the one with the field down, or else with z up."""
    if sensor == "mag":
        turned = dataclasses.replace(settings, mag_axes=axes_text(rotation @ axes_matrix(settings.mag_axes)))
        inverted = _upward_field(readings.accel, readings, turned, best_iron(readings, turned))
    elif has_valid_field:
        inverted = _upward_field(
            readings.accel @ rotation.T, readings, settings, best_iron(readings, settings)
        )
    else:
        inverted = -np.median(readings.accel @ rotation[2])
    return -rotation if inverted > 0 else rotation


def _upward_field(
    accel: np.ndarray, readings: Readings, settings: Settings, iron: IronFit | InputError
) -> float:
    """The typical product of the field with the acceleration; NaN with no field."""
    rows = slice(None, None, len(readings.t) // _MOST_PRODUCTS + 1)
    accel, field = accel[rows], readings.field_at(readings.t[rows])
    known = np.isfinite(field[:, 0])
    given = np.array([settings.mag_bias_x, settings.mag_bias_y, settings.mag_bias_z])
    offset = iron.offset if isinstance(iron, IronFit) else given  # a large one could reverse the sign
    products = np.sum(accel * ((field - offset) @ axes_matrix(settings.mag_axes).T), axis=1)[known]
    return float(np.median(products)) if known.any() else math.nan
