"""How readily the gyro and the accelerometer are calibrated.

A calibration lasts, and a false one costs a good sensor more than none does. So it is learnt only from
innovations that the model explains well, and the accelerometer's is applied only once the sensor has shown an
error too large for a calibrated one.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.sources.conditions import Conditions
from fpf_attitude.models.imu.state import ACCEL_BIAS, BIAS, GYRO_MATRIX, MOUNTING

FROZEN = 1e9
SURELY = 0.99  # above this probability, a sensor that had looked uncalibrated counts as calibrated again
RAW_ACCEL_BIAS = 0.35  # m/s²: the prior, once the sensor has proved raw
CALIBRATED_ACCEL_BIAS = 0.03  # m/s²: 3 mg, as after a calibration on six faces
CALM = 0.45  # m/s² of lasting acceleration that halves the learning: as large as a raw bias
MEASURED = 2.5  # times as much uncertainty in the tilt is tolerated while an aid measures the velocity
PROVED = 1.5  # standard deviations from the given one, before an accelerometer's bias is applied


class Tuning(Struct):
    settled: float = 0.005  # rad of uncertain tilt that halves the learning
    raw_accel: float = 0.21  # m/s² of bias that makes a raw sensor as likely
    raw_gyro: float = 0.025  # rad/s of bias that does


class InertialCalibration(Struct):
    tuning: Tuning
    done: bool  # an earlier run over the same recording has decided
    calibrated: float = 1.0  # how probable it is that the sensor is
    raw: bool  # its errors have proved too large for a calibrated sensor
    widening: Array = zeros(MOUNTING)  # of each variance, once it has
    given_bias: Array = zeros(3)


@kernel
def pace_learning(
    calibration: InertialCalibration, belief: Belief, travel: float, conditions: Conditions
) -> None:
    """Judge whether the sensor is raw, and set how much this cycle may teach."""
    tuning, constants = calibration.tuning, belief.parameters
    accel = vec3.add(vec3.load(constants.values[ACCEL_BIAS:]), vec3.load(constants.step[ACCEL_BIAS:]), 1.0)
    accel = vec3.subtract(accel, vec3.load(constants.shrinkage.values))
    gyro = vec3.norm(vec3.subtract(vec3.load(belief.states[BIAS:]), vec3.load(calibration.given_bias)))
    proved = vec3.norm(accel) if calibration.raw else _proved_size(belief, accel)
    # A measured velocity soon proves a real bias. Without one, to wait for that would take too long.
    shown = proved if conditions.velocity_measured else vec3.norm(accel)
    calibrated = calibration.calibrated = _chance_of_calibrated(tuning, shown, gyro)
    if calibrated > SURELY:
        calibration.raw = False
    elif calibrated < 0.5 and not (calibration.raw or calibration.done or conditions.never_rested):
        calibration.raw = True
        for index in range(GYRO_MATRIX, MOUNTING):
            constants.covariance[index, index] += calibration.widening[index]
    if not calibration.done:
        constants.shrinkage.share = _chance_of_calibrated(tuning, proved, gyro)
    settled = tuning.settled * (MEASURED if conditions.velocity_measured else 1.0)
    constants.inflation = 1.0 + calibrated * (travel / CALM**2 + conditions.tilt_variance / settled**2)
    if conditions.steady and conditions.never_rested and not conditions.aided:
        # In a turn that has been steady from the start, any error of the gyro is likeliest to be its bias.
        constants.inflation = FROZEN


@kernel
def _chance_of_calibrated(tuning: Tuning, accel_bias: float, gyro_bias: float) -> float:
    return 1.0 / (1.0 + (accel_bias / tuning.raw_accel + gyro_bias / tuning.raw_gyro) ** 8)


@kernel
def _proved_size(belief: Belief, accel_bias: Vec) -> float:
    """The size of the bias, less what its own uncertainty explains, as on a ship that turns slowly."""
    square = 0.0
    for axis in range(3):
        variance = belief.parameters.covariance[ACCEL_BIAS + axis, ACCEL_BIAS + axis]
        square += max(accel_bias[axis] ** 2 - PROVED**2 * variance, 0.0)
    return math.sqrt(square)
