"""A sensor's calibration, as settings."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator
from fpf_attitude.inspection.blockwise import results_in_blocks
from fpf_attitude.inspection.calibration.inertial import (
    AccelFit,
    GyroScaleFit,
    accelerometer_of,
    gyro_bias_of,
    gyro_scale_of,
)
from fpf_attitude.inspection.calibration.iron import HOW_TO_TURN, HOW_TO_TURN_A_VEHICLE, IronFit, fit_iron
from fpf_attitude.inspection.calibration.motion import fit_motion
from fpf_attitude.inspection.calibration.rest import GyroAtRest, measure_gyro_at_rest
from fpf_attitude.inspection.drive.ride import Ride, ride_of
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.settings.estimator import Settings, axes_matrix
from fpf_attitude.stream.samples import Samples

_LONGEST_DELAY = 0.1  # s: the most that `mag_delay` takes
_NO_BETTER = "it seems calibrated already, as no fit improves on it, so it is left as it is."
_NOTHING = (
    "there is nothing to calibrate, as there is no magnetometer and the sensor is never at rest. The node "
    "needs no calibration to start. On land, 10 s of rest with any motors off would show the gyro's bias."
)


@dataclasses.dataclass(frozen=True)
class Calibration:
    """Each part is None if the recording does not determine it."""

    iron: IronFit | None
    gyro: GyroAtRest | None
    moving_bias: np.ndarray | None  # the gyro's, from the motion
    gyro_scale: GyroScaleFit | None
    accel: AccelFit | None
    faults: list[Finding]  # errors in the data, which leave only the fits that need one sensor
    iron_refusal: str  # why a magnetometer has no fit
    ride: Ride
    is_mounted: bool  # on something that nobody would turn over

    def parameters(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        if self.iron:
            values |= dict(zip(("mag_bias_x", "mag_bias_y", "mag_bias_z"), self.iron.offset, strict=True))
            values["mag_soft_iron"] = self.iron.matrix.ravel()
            # A planar fit knows only the field's horizontal part, and 0 says that it is unknown.
            values["field_strength"] = 0.0 if self.iron.kind == "planar" else self.iron.shape.radius
            if self.iron.delay is not None:
                values["mag_delay"] = float(np.clip(self.iron.delay, -_LONGEST_DELAY, _LONGEST_DELAY))
        if self.gyro:
            values["initial_gyro_bias"] = self.gyro.bias
            if self.gyro.noise_density > 1e-7:  # less is a driver's dead band, not the sensor
                values["gyro_noise_density"] = self.gyro.noise_density
        elif self.moving_bias is not None:
            values["initial_gyro_bias"] = self.moving_bias
        if self.gyro_scale:
            values["gyro_matrix"] = self.gyro_scale.matrix.ravel()
            values["gyro_matrix_stddev"] = self.gyro_scale.stddev.ravel()
        if self.accel:
            values |= {"accel_bias": self.accel.bias, "accel_scale": self.accel.scale}
            values |= {
                "accel_bias_stddev": self.accel.bias_stddev,
                "accel_scale_stddev": self.accel.scale_stddev,
            }
        return values


def calibrate(samples: Samples, settings: Settings, in_part: bool = False) -> Calibration:
    """Fit the raw readings; a calibration already in `settings` plays no part.

    It is an error to fit nothing, or to leave out the magnetometer, unless it may be done `in_part`.
    """
    readings, faults = usable_readings(samples, settings), _faults(samples, settings)
    gyro = measure_gyro_at_rest(readings)
    resting_bias = gyro.bias if gyro else None
    motion = None if faults else fit_motion(readings, axes_matrix(settings.mag_axes), resting_bias)
    ride = ride_of(readings)
    is_mounted = bool(samples.aids) or ride.stays_upright
    iron, iron_refusal = None, "it gives no readings, so it is not calibrated."
    if len(samples.mag) and not settings.use_mag:
        iron_refusal = "it is left out, as use_mag is false."
    try:
        iron = fit_iron(readings, settings, motion) if len(readings.mag) else None
    except InputError as refusal:
        reason = f"{refusal}. {HOW_TO_TURN_A_VEHICLE if samples.aids else HOW_TO_TURN}"
        iron_refusal = f"it is not fitted; {reason}"
        if not in_part:
            instead = " To calibrate only the others, add -p use_mag:=false." if gyro else ""
            raise InputError(
                faults[0].message if faults else f"the magnetometer cannot be fitted: {reason}{instead}"
            ) from None
    parts = (
        (gyro_bias_of(motion), gyro_scale_of(motion), accelerometer_of(motion))
        if motion
        else (None, None, None)
    )
    calibration = Calibration(iron, gyro, *parts, faults, iron_refusal, ride, is_mounted)
    if not (in_part or calibration.parameters()):
        raise InputError(faults[0].message if faults else _NOTHING)
    # A vehicle sees the field from few sides, so a fit that does not make it steadier is only noise.
    if is_mounted and iron and not iron.improves_on(iron.points):
        without = dataclasses.replace(calibration, iron=None, iron_refusal=_NO_BETTER)
        if in_part or without.parameters():  # ROS refuses a file with no parameters
            return without
    return calibration


def _faults(samples: Samples, settings: Settings) -> list[Finding]:
    estimator = Estimator(**dataclasses.asdict(settings) | {"filter": "iekf"})
    for _ in results_in_blocks(estimator, samples.with_aids(())):
        pass
    return [finding for finding in estimator.findings() if finding.level == "error"]
