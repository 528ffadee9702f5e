"""What the model has learnt of its sensor, in words."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fpf_attitude.filters.belief import Belief
from fpf_attitude.models.imu.calibration import iron_fit
from fpf_attitude.models.imu.calibration.magnetometer import SOFT_IRON, measured_fit
from fpf_attitude.models.imu.calibration.settings import (
    NEW_SENSOR,
    WHERE,
    has_driven,
    latest,
    stddevs_of,
    total_iron,
)
from fpf_attitude.models.imu.configuration import GYRO_SCALES
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.settings.estimator import Settings

KNOWN = 0.4  # of a new sensor's standard deviation
KNOWN_IRON = 0.05  # of the field's strength

_HEADLINES = ("gyro bias", "hard iron", "wheel scale")
_CROSS_AXIS = np.setdiff1d(np.r_[WHERE["gyro_matrix"]], GYRO_SCALES)


class _Advice(NamedTuple):
    """The motion that would complete each part."""

    bias: str
    gyro: str
    accel: str
    level_iron: str
    vertical_iron: str
    soft_iron: str


_ENOUGH = "driving shows only a part of it, which is enough"
_FOR_VEHICLE = _Advice(
    "stop for a few seconds", _ENOUGH, _ENOUGH, "drive or turn through a full circle", _ENOUGH, _ENOUGH
)
_BY_HAND = _Advice(
    "let it lie still for a few seconds",
    "if it can be picked up, turn it right round about each axis, held level",
    "if it can be picked up, rest it on each of its sides",
    "turn it through a full circle",
    "only the horizontal part is known; if it can be picked up, tip it over for the vertical part",
    "if it can be picked up, turn it slowly through every attitude",
)


@dataclasses.dataclass(frozen=True)
class Part:
    name: str
    value: str
    stddev: str
    advice: str  # the motion that would complete it; empty once it is

    def __str__(self) -> str:
        return f"{self.name}: {self.value} ± {self.stddev}" + (f"; {self.advice}" if self.advice else "")


def describe(model: ImuModel, belief: Belief, settings: Settings) -> list[Part]:
    values, stddev = belief.parameters.values, stddevs_of(belief)
    bias_stddev = np.degrees(latest(model, belief).bias_stddev)
    motion = _FOR_VEHICLE if settings.drives else _BY_HAND
    advice = motion.bias * bool(bias_stddev.max() > 0.3)
    parts = [
        Part(
            "gyro bias",
            _text(np.degrees(model.output.bias.value), "deg/s"),
            _text(bias_stddev, "deg/s"),
            advice,
        )
    ]

    def add(name: str, where: Any, origin: Any, factor: float, unit: str, advice: str) -> None:
        known = np.all(stddev[where] < KNOWN * NEW_SENSOR[where])
        value, spread = factor * (values[where] - origin), factor * stddev[where]
        parts.append(Part(name, _text(value, unit), _text(spread, unit), "" if known else advice))

    if settings.self_calibration:
        add("gyro scale", GYRO_SCALES, 1.0, 100.0, "%", motion.gyro)
        add("gyro cross-axis", _CROSS_AXIS, 0.0, 100.0, "%", motion.gyro)
        add("accelerometer bias", WHERE["accel_bias"], 0.0, 1.0, "m/s²", motion.accel)
        add("accelerometer scale", WHERE["accel_scale"], 1.0, 100.0, "%", motion.accel)
        if model.field.calibrator.begun:
            parts += _iron_report(model, belief, settings, motion)
    if has_driven(model):
        drive = "drive through bends, speeding up and braking"
        add("mounting error", WHERE["mounting_error"], 0.0, np.degrees(1.0), "deg", drive)
        add("lever arm", WHERE["lever_arm"], 0.0, 1.0, "m", drive)
        if model.wheels.inbox.taken:
            add("wheel scale", WHERE["wheel_scale"], 1.0, 100.0, "%", drive)
    if model.yaw_rate.report.since_offered < np.inf:
        add("wheel yaw scale", WHERE["wheel_yaw_scale"], 1.0, 100.0, "%", "drive through bends")
        add("wheel mismatch", WHERE["wheel_mismatch"], 0.0, np.degrees(1.0), "deg/m", "stop, and drive on")
    return parts


def summary(parts: Iterable[Part]) -> str:
    """One line: the values that a user looks for, and which other parts are known."""
    known = [part for part in parts if not part.advice or part.name in _HEADLINES]
    values = [f"{part.name} {part.value}" for part in known if part.name in _HEADLINES]
    others = ", ".join(part.name for part in known if part.name not in _HEADLINES)
    return "; ".join([*values, *([f"also {others}"] if others else [])])


def _iron_report(model: ImuModel, belief: Belief, settings: Settings, motion: _Advice) -> list[Part]:
    calibrator, scale = model.field.calibrator, model.field.readings.unit
    offset, matrix, _ = total_iron(latest(model, belief).iron, settings)
    fit = measured_fit(calibrator)
    spread, strength = np.sqrt(np.abs(np.diag(fit.covariance))), iron_fit.strength(fit)
    hard = fit.covariance[iron_fit.HARD : iron_fit.SOFT, iron_fit.HARD : iron_fit.SOFT]
    unknown = int(np.sum(np.linalg.eigvalsh(hard) > (KNOWN_IRON * strength) ** 2))
    advice = ["", motion.vertical_iron, motion.level_iron, motion.level_iron]
    # The field may come in any unit, but only in tesla is it this small.
    factor, unit = (1e6, "µT") if scale < 1e-2 else (1.0, "in the field's unit")
    soft_known = np.all(spread[iron_fit.SOFT : iron_fit.DELAY] < 0.7 * SOFT_IRON)
    return [
        Part(
            "hard iron",
            _text(factor * offset, unit),
            _text(factor * scale * spread[iron_fit.HARD : iron_fit.SOFT], unit),
            advice[unknown],
        ),
        Part(
            "soft iron",
            _text([100.0 * np.abs(matrix - np.eye(3)).max()], "% at most"),
            _text([100.0 * spread[iron_fit.SOFT : iron_fit.DELAY].max()], "%"),
            "" if soft_known else motion.soft_iron,
        ),
    ]


def _text(numbers: Iterable[float], unit: str) -> str:
    return ", ".join(f"{number:.2f}" for number in numbers) + f" {unit}"
