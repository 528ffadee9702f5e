"""Keeping the calibration right for a whole day. Two rules hold for every parameter.

It ages: its variance grows back towards a new sensor's, so that a value that really changes is followed.

It is held while the motion hardly shows it. Least squares takes an error that goes with the motion, however
small, for ever more evidence, and weak motion would thus move a value far while it narrows its variance
very little. So a value is learnt only at a pace that would halve that variance within a set time.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.models.imu.state import ACCEL_BIAS, ACCEL_SCALE, GYRO_MATRIX, MOUNTING, PARAMETER_COUNT

AGEING = 0.002  # 1/√s, as a share of the prior: with temperature, load and wear, half is lost in a day
PERIOD = 5.0  # s between steps of ageing, as each solves a system of equations
LATELY = 10.0  # s of motion from which the pace is judged
SLOWEST = 3600.0  # s
SLOWEST_SCALE = 600.0  # s


class Ageing(Struct):
    new_sensor: Array = zeros(PARAMETER_COUNT)  # the variances; 0 for what is never learnt
    waited: float  # s since the last step


@kernel
def advance(ageing: Ageing, belief: Belief, elapsed: float, tumbles: bool, up: Array) -> None:
    """`up` is the usual vertical, in the sensor's axes."""
    constants = belief.parameters
    for index in range(GYRO_MATRIX, PARAMETER_COUNT):
        slowest = SLOWEST if tumbles else _slowest_when_level(index, up)
        constants.least_offer[index] = constants.covariance[index, index] * LATELY / slowest
        constants.offered[index] *= 1.0 - min(elapsed / LATELY, 1.0)
    ageing.waited += elapsed
    if ageing.waited > PERIOD:
        for index in range(GYRO_MATRIX, PARAMETER_COUNT):
            room = max(ageing.new_sensor[index] - constants.covariance[index, index], 0.0)
            belief.motion.drift[index] = AGEING**2 * ageing.waited * room
        belief.motion.parameters_drift, ageing.waited = True, 0.0


@kernel
def _slowest_when_level(index: int, up: Array) -> float:
    """Smaller scales of both sensors explain any push that goes with rocking, as that of waves does.

    So until the body tumbles, a scale is learnt only as far as its axis is the vertical.
    """
    if index < ACCEL_BIAS:
        return SLOWEST_SCALE * up[(index - GYRO_MATRIX) % 3] ** 2 + 1e-9
    if ACCEL_SCALE <= index < MOUNTING:
        return SLOWEST_SCALE * up[index - ACCEL_SCALE] ** 2 + 1e-9
    return SLOWEST
