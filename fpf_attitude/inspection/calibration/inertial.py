"""The parts of a motion's fit that the gyro and the accelerometer may be corrected with."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fpf_attitude.inspection.calibration.motion import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    GYRO_BIAS,
    GYRO_MATRIX,
    MotionFit,
)

# Standard errors beyond which a correction could do more harm than good.
_MOST_ACCEL_BIAS_ERROR = 0.06  # m/s²
_MOST_SCALE_ERROR = 0.004
_MOST_GYRO_BIAS_ERROR = math.radians(0.5)
# In g along one axis. With less, a steady turn's centripetal force could pass for a bias.
_LEAST_GRAVITY_RANGE = 0.7
_MOST_GRAVITY_RESIDUAL = 0.1  # m/s²
# However good the fit, a sensor changes this much from one day to the next.
_LEAST_ACCEL_BIAS_ERROR = 0.04  # m/s²
_LEAST_SCALE_ERROR = 0.002


@dataclasses.dataclass(frozen=True)
class AccelFit:
    """The acceleration is scale (reading − bias). An axis that was not fitted is left as it is."""

    bias: np.ndarray
    scale: np.ndarray
    bias_stddev: np.ndarray  # 0 where it was not fitted, as in the settings
    scale_stddev: np.ndarray
    fitted: np.ndarray  # (3,) bool


@dataclasses.dataclass(frozen=True)
class GyroScaleFit:
    """The rate is matrix (reading − bias). The column of an axis that was not fitted is the identity's."""

    matrix: np.ndarray
    stddev: np.ndarray  # (3, 3); 0 where it was not fitted
    fitted: np.ndarray  # (3,) bool


def accelerometer_of(motion: MotionFit) -> AccelFit | None:
    bias, scale = motion.values[ACCEL_BIAS], 1 + motion.values[ACCEL_SCALE]
    near_gravity = motion.ups[np.abs(np.linalg.norm(motion.ups, axis=1) - 1) < 0.15]
    if not len(near_gravity) or motion.gravity_residual > _MOST_GRAVITY_RESIDUAL or np.abs(bias).max() > 5:
        return None
    fitted = np.ptp(near_gravity, axis=0) > _LEAST_GRAVITY_RANGE
    fitted &= motion.stddev[ACCEL_BIAS] < _MOST_ACCEL_BIAS_ERROR
    fitted &= motion.stddev[ACCEL_SCALE] < _MOST_SCALE_ERROR
    if not fitted.any():
        return None
    return AccelFit(
        np.where(fitted, bias, 0.0),
        np.where(fitted, scale, 1.0),
        fitted * np.maximum(motion.stddev[ACCEL_BIAS], _LEAST_ACCEL_BIAS_ERROR),
        fitted * np.maximum(motion.stddev[ACCEL_SCALE], _LEAST_SCALE_ERROR),
        fitted,
    )


def gyro_scale_of(motion: MotionFit) -> GyroScaleFit | None:
    errors, stddev = motion.values[GYRO_MATRIX].reshape(3, 3), motion.stddev[GYRO_MATRIX].reshape(3, 3)
    scaled = np.diag(stddev) < _MOST_SCALE_ERROR
    if not scaled.any() or motion.gravity_residual > _MOST_GRAVITY_RESIDUAL:
        return None
    # A level turn shows the scale, but cannot tell a leaning gyro from the accelerometer's bias.
    known = np.diag(scaled) | (stddev.max(axis=0) < _MOST_SCALE_ERROR)
    return GyroScaleFit(np.eye(3) + known * errors, known * np.maximum(stddev, _LEAST_SCALE_ERROR), scaled)


def gyro_bias_of(motion: MotionFit) -> np.ndarray | None:
    bias = motion.values[GYRO_BIAS]
    is_known = motion.stddev[GYRO_BIAS].max() < _MOST_GYRO_BIAS_ERROR and np.abs(bias).max() < 1
    return bias if is_known and motion.gravity_residual < _MOST_GRAVITY_RESIDUAL else None
