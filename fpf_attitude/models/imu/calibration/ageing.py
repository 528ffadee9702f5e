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
# Unless the body tumbles, smaller scales of both sensors seem to explain any motion that is not modelled.
SLOWEST_SCALE = 600.0  # s


class Ageing(Struct):
    new_sensor: Array = zeros(PARAMETER_COUNT)  # the variances; 0 for what is never learnt
    waited: float  # s since the last step


@kernel
def advance(ageing: Ageing, belief: Belief, elapsed: float, tumbles: bool) -> None:
    constants, motion = belief.parameters, belief.motion
    ageing.waited += elapsed
    for index in range(GYRO_MATRIX, PARAMETER_COUNT):
        variance = constants.covariance[index, index]
        motion.drift[index] = AGEING**2 * ageing.waited * max(ageing.new_sensor[index] - variance, 0.0)
        is_scale = index < ACCEL_BIAS or ACCEL_SCALE <= index < MOUNTING
        constants.least_offer[index] = (
            variance * LATELY / (SLOWEST_SCALE if is_scale and not tumbles else SLOWEST)
        )
        constants.offered[index] *= 1.0 - min(elapsed / LATELY, 1.0)
    if ageing.waited > PERIOD:
        motion.parameters_drift, ageing.waited = True, 0.0
