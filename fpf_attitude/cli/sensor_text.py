"""What `calibrate` prints of the three sensors. A normal value is that of an uncalibrated MEMS part."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fpf_attitude.inspection.calibration.iron import IronFit
from fpf_attitude.inspection.calibration.sensor import Calibration

_KINDS = {
    "full": "the hard and soft iron are fitted.",
    "hard iron": "the hard iron is fitted, and the part of the soft iron that this motion shows.",
    "planar": "the fit is planar, as the sensor only turns about the vertical. It holds while that is level.",
}
_EARTHS_FIELD = (22.0, 67.0)  # µT
_FAR = 1.5  # times as far from the ideal as a normal value gets
_MARGIN = 12


def figure(label: str, value: str, normal: str, excess: float = 0.0, cause: str = "") -> str:
    """`excess` is its distance from the ideal value, over the largest that is normal."""
    line = f"  {label:<{_MARGIN - 1}} {value} (normal: {normal})"
    if excess > _FAR:
        line += f"\n  {'':{_MARGIN}}This is far from normal. {cause}"
    return line


def describe_sensors(calibration: Calibration) -> Iterator[str]:
    if calibration.iron:
        yield from _describe_iron(calibration.iron)
    else:
        yield f"Magnetometer: {calibration.iron_refusal}"
    yield from _describe_gyro(calibration)
    yield from _describe_accel(calibration)


def _describe_iron(fit: IronFit) -> Iterator[str]:
    (factor, unit), shape = fit.display_unit(), fit.shape
    yield f"Magnetometer: {_KINDS[fit.kind]}"
    if fit.kind == "planar":
        yield figure("coverage", f"{shape.coverage:.0%} of a level turn", "100%")
    else:
        yield figure(
            "coverage", f"{shape.coverage:.0%} of all directions", "over 50% by hand, 10% on a robot"
        )
    residual = f"{shape.residual:.1%} of the field, and {fit.residual_of(fit.points):.1%} before the fit"
    cause = "The field changed during the recording, as it does near iron or motors."
    yield figure("residual", residual, "up to 3% after it", shape.residual / 0.03, cause)
    yield _field_strength(fit)
    cause = "A magnet or steel is fixed near the sensor. The fit holds for as long as that stays put."
    offset = float(np.linalg.norm(fit.offset)) / shape.radius
    yield figure(
        "hard iron", f"{_triple(factor * fit.offset)} {unit}", "up to the field's size", offset, cause
    )
    stretch, cause = np.linalg.cond(shape.matrix) - 1, "Move the sensor away from the steel around it."
    yield figure("soft iron", f"stretches the field by {stretch:.1%}", "up to 20%", stretch / 0.2, cause)
    if fit.offset_stddev is not None and fit.delay is not None:
        stddev = f"{_triple(factor * fit.offset_stddev)} {unit} of hard iron, at 1σ"
        excess, cause = fit.offset_stddev.max() / shape.radius / 0.06, "More varied motion would narrow it."
        yield figure("sure to", stddev, "up to 6% of the field", excess, cause)
        delay, cause = f"{round(fit.delay * 1e3)} ms behind the gyro", "Check how its driver stamps it."
        yield figure("delay", delay, "up to 50 ms", abs(fit.delay) / 0.05, cause)
    if not fit.improves_on(fit.points):
        yield "  It seems calibrated already. To write no fit of it, add -p use_mag:=false."


def _field_strength(fit: IronFit) -> str:
    (factor, unit), (weakest, strongest) = fit.display_unit(), _EARTHS_FIELD
    size, normal = factor * fit.shape.radius, f"{weakest:g} to {strongest:g} µT"
    text, excess = f"{size:.4g} {unit}", max(size / strongest, weakest / size)
    if fit.kind == "planar":
        text, normal, excess = f"{text} horizontally", "up to 42 µT", size / 42.0
    cause = "Check the driver's unit, and look for iron or magnets near the place."
    return figure("field", text, normal, excess if unit == "µT" else 0.0, cause)


def _describe_gyro(calibration: Calibration) -> Iterator[str]:
    rest, scale = calibration.gyro, calibration.gyro_scale
    bias = rest.bias if rest else calibration.moving_bias
    if rest:
        yield f"Gyro: it was at rest for {rest.seconds:.1f} s."
    else:
        missing = "bias and noise are" if bias is None else "noise is"
        yield f"Gyro: it was never at rest, so its {missing} not measured."
        if calibration.is_mounted and calibration.ride.is_unsteady:
            yield "  That is normal afloat, in flight or on legs. The node learns the bias as it moves."
        else:
            yield "  The node learns the bias as it moves. On land, begin the recording with 10 s of rest."
    if bias is not None:
        degrees, cause = (
            np.degrees(bias),
            "Check that the driver reports rad/s, and that the sensor is sound.",
        )
        yield figure("bias", f"{_triple(degrees)} °/s", "up to 5 °/s", np.abs(degrees).max() / 5.0, cause)
    if rest:
        noise, cause = rest.noise_density, "A motor or a sway probably shook the sensor while it rested."
        yield figure("noise", f"{noise:.2e} rad/s/√Hz", "up to 5e-04", noise / 5e-4, cause)
    if scale:
        yield _scale(np.diag(scale.matrix))
    axes = _unfitted(scale.fitted if scale else None)
    if axes and not calibration.is_mounted:
        yield f"  Its scale is not fitted for {axes}. For that, turn it fully about each axis, both ways."
    elif axes:
        yield f"  Its scale is not fitted for {axes}, which is normal for a sensor that stays upright."


def _describe_accel(calibration: Calibration) -> Iterator[str]:
    fit = calibration.accel
    axes = _unfitted(fit.fitted if fit else None)
    yield f"Accelerometer: it is not fitted for {axes}." if axes else "Accelerometer: it is fully fitted."
    if axes and calibration.is_mounted:
        yield "  That is normal for a sensor that stays upright. The node learns what the motion shows."
    elif axes:
        yield "  For that, hold it still for 3 s with each axis pointing up, and then down."
    if fit:
        cause = "A shock or a strained circuit board can do that. The fit corrects it."
        yield figure(
            "bias", f"{_triple(fit.bias)} m/s²", "up to 0.8 m/s²", np.abs(fit.bias).max() / 0.8, cause
        )
        yield _scale(fit.scale)


def _scale(scale: np.ndarray) -> str:
    cause = "Check the range that the driver assumes."
    return figure("scale", _triple(scale, 4), "0.97 to 1.03", np.abs(scale - 1).max() / 0.03, cause)


def _unfitted(fitted: np.ndarray | None) -> str:
    return ", ".join(name for axis, name in enumerate("xyz") if fitted is None or not fitted[axis])


def _triple(vector: np.ndarray, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in vector)
