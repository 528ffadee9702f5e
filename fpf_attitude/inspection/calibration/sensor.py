"""A sensor's calibration, and the ROS parameter file that holds it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.inspection.calibration.iron import IronFit, fit_iron
from fpf_attitude.inspection.calibration.rest import GyroAtRest, measure_gyro_at_rest
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Samples

# A calibration holds only together with these, so any that were set go into its file.
_DEPENDS_ON = ("gyro_unit", "accel_unit", "gyro_axes", "accel_axes", "mag_axes")
_HEADER = """\
# Written by fpf-attitude calibrate. format_version: 1
/**:
  ros__parameters:
"""


@dataclasses.dataclass(frozen=True)
class Calibration:
    iron: IronFit | None  # None with no magnetometer
    gyro: GyroAtRest | None  # None with no rest

    def parameters(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        if self.iron:
            values |= dict(zip(("mag_bias_x", "mag_bias_y", "mag_bias_z"), self.iron.offset, strict=True))
            values["mag_soft_iron"] = self.iron.matrix
        if self.gyro:
            values["initial_gyro_bias"] = self.gyro.bias
            if self.gyro.noise_density > 1e-7:  # less is a driver's dead band, not the sensor
                values["gyro_noise_density"] = self.gyro.noise_density
        return values


def calibrate(samples: Samples, settings: Settings) -> Calibration:
    """Fit the raw readings; a calibration already in `settings` plays no part."""
    readings = usable_readings(samples, settings)
    gyro = measure_gyro_at_rest(readings)
    try:
        iron = fit_iron(readings, settings) if len(readings.mag) else None
    except InputError as refusal:
        instead = " To calibrate only the gyro, add -p use_mag:=false." if gyro else ""
        raise InputError(f"{refusal}.{instead}") from None
    if iron is None and gyro is None:
        raise InputError(
            "nothing to calibrate: there is no magnetometer, and the sensor is never at rest. "
            "Record it lying still for 10 s, with any motors off."
        )
    return Calibration(iron, gyro)


def parameter_file_text(calibration: Calibration, given: dict[str, Any]) -> str:
    """`given` holds the settings that the user named."""
    values = {name: given[name] for name in _DEPENDS_ON if name in given} | calibration.parameters()
    return _HEADER + "".join(f"    {name}: {_to_yaml(value)}\n" for name, value in values.items())


def _to_yaml(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, np.ndarray):
        return "[" + ", ".join(map(_to_yaml, value.ravel())) + "]"
    # ROS types a value by its look, and YAML 1.1 wants both a point and a signed exponent.
    return f"{value:.6e}"
