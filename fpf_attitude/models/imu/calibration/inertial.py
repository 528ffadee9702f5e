"""How readily the gyro and the accelerometer are calibrated.

A calibration lasts, and a false one costs a good sensor more than none does. So it is learnt only from
innovations that the model explains well, and the accelerometer's is applied only once the sensor has shown an
error too large for a calibrated one.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import vec3
from fpf_attitude.models.imu.sources.conditions import Conditions
from fpf_attitude.models.imu.state import ACCEL_BIAS, BIAS, GYRO_MATRIX, MOUNTING

FROZEN = 1e9
SURELY = 0.99  # calibrated after all: what looked raw was a passing fault
RAW_ACCEL_BIAS = 0.35  # m/s²: the prior, once the sensor has proved raw
CALIBRATED_ACCEL_BIAS = 0.03  # m/s²: 3 mg, as after a calibration on six faces
CALM = 0.45  # m/s² of lasting acceleration that halves the learning: as large as a raw bias
MEASURED = 2.5  # times the tilt's uncertainty is borne while the velocity is measured, rather than assumed
AGEING = 0.002  # 1/√s, as a share of the prior: with temperature a calibration is half lost in a day


class Tuning(Struct):
    settled: float = 0.005  # rad of uncertain tilt that halves the learning
    raw_accel: float = 0.21  # m/s² of bias that makes a raw sensor as likely
    raw_gyro: float = 0.025  # rad/s of bias that does


class InertialCalibration(Struct):
    tuning: Tuning
    done: bool  # an earlier run over the same recording has decided
    new_sensor: Array = zeros(MOUNTING)  # the variance towards which each parameter ages
    calibrated: float = 1.0  # how probable it is that the sensor is
    raw: bool  # its errors have proved too large for a calibrated sensor
    given_variance: Array = zeros(MOUNTING)
    given_bias: Array = zeros(3)


@kernel
def pace_learning(
    calibration: InertialCalibration, belief: Belief, elapsed: float, travel: float, conditions: Conditions
) -> None:
    """Age the parameters, judge whether the sensor is raw, and set how much this cycle may teach."""
    tuning, constants = calibration.tuning, belief.parameters
    for index in range(GYRO_MATRIX, MOUNTING):
        room = max(calibration.new_sensor[index] - constants.covariance[index, index], 0.0)
        constants.covariance[index, index] += AGEING**2 * elapsed * room
    accel = vec3.add(vec3.load(constants.values[ACCEL_BIAS:]), vec3.load(constants.step[ACCEL_BIAS:]), 1.0)
    shown = vec3.norm(vec3.subtract(accel, vec3.load(constants.shrinkage.values))) / tuning.raw_accel
    shown += (
        vec3.norm(vec3.subtract(vec3.load(belief.states[BIAS:]), vec3.load(calibration.given_bias)))
        / tuning.raw_gyro
    )
    calibrated = calibration.calibrated = 1.0 / (1.0 + shown**8)
    if calibrated > SURELY:
        calibration.raw = False
    elif calibrated < 0.5 and not (calibration.raw or calibration.done or conditions.never_rested):
        calibration.raw = True
        _widen_for_raw_sensor(calibration, belief)
    constants.shrinkage.share, constants.shrinkage.variance = (
        calibrated * (not calibration.done),
        CALIBRATED_ACCEL_BIAS**2,
    )
    settled = tuning.settled * (MEASURED if conditions.velocity_measured else 1.0)
    constants.inflation = 1.0 + calibrated * (travel / CALM**2 + conditions.tilt_variance / settled**2)
    if conditions.steady and conditions.never_rested:
        # In a turn that has been steady from the start, any error of the gyro is likeliest to be its bias.
        constants.inflation = FROZEN


@kernel
def _widen_for_raw_sensor(calibration: InertialCalibration, belief: Belief) -> None:
    for index in range(GYRO_MATRIX, MOUNTING):
        is_learnt, is_accel_bias = calibration.new_sensor[index] > 0.0, ACCEL_BIAS <= index < ACCEL_BIAS + 3
        widest = RAW_ACCEL_BIAS**2 if is_accel_bias else calibration.new_sensor[index]
        if is_learnt:
            belief.parameters.covariance[index, index] += max(widest - calibration.given_variance[index], 0.0)
