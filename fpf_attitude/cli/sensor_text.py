"""What `calibrate` prints of the three sensors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fpf_attitude.inspection.calibration.iron import IronFit
from fpf_attitude.inspection.calibration.sensor import Calibration

_KINDS = {
    "full": "hard and soft iron",
    "hard iron": "hard iron; to complete the soft iron, turn the sensor through more directions",
    "planar": "planar, as the sensor only turns about the vertical; it holds while the robot is level",
}


def describe_sensors(calibration: Calibration, on_vehicle: bool) -> Iterator[str]:
    """A sensor that is `on_vehicle` cannot be turned over, so that is not advised."""
    if calibration.iron:
        yield from _describe_iron(calibration.iron)
    else:
        yield f"Magnetometer: {calibration.iron_refusal or 'no readings, so not calibrated'}"
    yield from _describe_gyro(calibration)
    fitted = calibration.gyro_scale.fitted if calibration.gyro_scale else None
    if (axes := _unfitted(fitted)) and not on_vehicle:
        yield f"  Its scale is not fitted for {axes}: turn it smoothly and fully about each, both ways."
    if calibration.accel or not on_vehicle:
        yield from _describe_accel(calibration)


def _describe_iron(fit: IronFit) -> Iterator[str]:
    (factor, unit), is_planar = fit.display_unit(), fit.kind == "planar"
    yield f"Magnetometer: {_KINDS[fit.kind]}"
    yield f"  coverage   {fit.shape.coverage:.0%} of {'a level turn' if is_planar else 'all directions'}"
    yield f"  residual   {fit.shape.residual:.1%} of the field; {fit.residual_of(fit.points):.1%} before"
    yield f"  field      {factor * fit.shape.radius:.4g} {unit}{', horizontal' if is_planar else ''}"
    yield f"  hard iron  {_triple(factor * fit.offset)} {unit}"
    yield f"  soft iron  longest axis {np.linalg.cond(fit.shape.matrix) - 1:.1%} over the shortest"
    if fit.offset_stddev is not None and fit.delay is not None:
        yield f"  sure to    {_triple(factor * fit.offset_stddev)} {unit} of hard iron, at 1σ"
        yield f"  delay      {fit.delay * 1e3:.0f} ms behind the gyro"
    if not fit.improves_on(fit.points):
        yield "  It seems calibrated already, and this fit may do harm; -p use_mag:=false leaves it out."


def _describe_gyro(calibration: Calibration) -> Iterator[str]:
    rest, scale = calibration.gyro, calibration.gyro_scale
    if rest:
        yield f"Gyro: {rest.seconds:.1f} s at rest"
        yield f"  bias       {_triple(np.degrees(rest.bias))} °/s"
        yield f"  noise      {rest.noise_density:.2e} rad/s/√Hz"
    else:
        missing = "bias and noise are" if calibration.moving_bias is None else "noise is"
        yield f"Gyro: never at rest, so its {missing} not fitted; begin with 10 s of lying still"
        if calibration.moving_bias is not None:
            yield f"  bias       {_triple(np.degrees(calibration.moving_bias))} °/s, from the motion"
    if scale:
        yield f"  scale      {_triple(np.diag(scale.matrix), 4)}"


def _describe_accel(calibration: Calibration) -> Iterator[str]:
    fit = calibration.accel
    axes = _unfitted(fit.fitted if fit else None)
    advice = f"not fitted for {axes}; hold it still for 3 s with each pointing up, and then down"
    yield f"Accelerometer: {advice if axes else 'bias and scale'}"
    if fit:
        yield f"  bias       {_triple(fit.bias)} m/s²"
        yield f"  scale      {_triple(fit.scale, 4)}"


def _unfitted(fitted: np.ndarray | None) -> str:
    return ", ".join(name for axis, name in enumerate("xyz") if fitted is None or not fitted[axis])


def _triple(vector: np.ndarray, digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in vector)
