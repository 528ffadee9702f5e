"""Comparing turns: the gyro's with that of the field, the wheels, the outside heading and the course.

The level frame turns only as the gyro says. Each of the others shows a north in that frame, which stays put
for as long as the two agree. A gyro's errors add up, so only the turn of the last few seconds counts.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths import so3
from fpf_attitude.maths.plane import phase
from fpf_attitude.models.imu.integrity import comparison, fault
from fpf_attitude.models.imu.integrity.comparison import STEP, Comparison, Quantity
from fpf_attitude.models.imu.north.gnss_north import offset

MEMORY = 8.0  # s in which a turn fades to 1/e
LONGEST_ABSENCE = 40.0  # s across which a north is compared with the one before
FASTEST_DRIFT = 0.1  # rad/s that a gyro's bias may explain

TURN = Quantity(fault.TURN, 0.04, 0.06, 0.2, False)  # rad
SKIDDING_TURN = Quantity(fault.TURN, 0.1, 0.4, 1.2, False)  # such wheels show twice the turn and more


class Turn(Struct):
    norths: complex  # the sum of this step's, each as e^(iθ)
    north: float  # the latest step's mean
    north_variance: float
    earlier_variance: float  # what the errors of the norths before it still add to the residual
    absent_for: float = math.inf
    gyro_then: float  # the gyro's whole turn at that step
    by_gyro: float  # rad, lately
    by_input: float
    span: float  # s that those two are summed over
    change: float  # of its north in the latest step
    gap: float  # the sum of those changes since the evidence was last 0
    conceded: float  # the part of `gap` that has already been blamed on the gyro
    parted: float  # Σ change², over the same steps
    by_gyro_alone: float  # the part of that in which the gyro turned and the input did not
    variance: float  # of the residual, on a straight way
    steady_for: float  # s in which the two have differed by no more than a drift
    is_input_outvoted: bool  # an input with a north of its own has sided with the gyro
    comparison: Comparison


@kernel
def compare(
    turn: Turn, quantity: Quantity, gyro: float, variance: float, rate_variance: float, either_way: bool
) -> None:
    """One step. `gyro` is its whole turn so far. A north that may be `either_way` is taken as the nearer.

    `variance` is that of the input's north, and `rate_variance` that of the rate at which the two may part.
    """
    norths, turn.norths, turn.change = turn.norths, 0.0j, 0.0
    turn.absent_for += STEP
    kept = math.exp(-STEP / MEMORY)
    turn.by_gyro, turn.by_input, turn.span = kept * turn.by_gyro, kept * turn.by_input, kept * turn.span
    turn.earlier_variance *= kept**2
    if norths == 0.0j:
        comparison.idle(turn.comparison)
    elif turn.absent_for > LONGEST_ABSENCE:
        comparison.idle(turn.comparison)
        turn.earlier_variance = variance
    else:
        turn.change = offset(phase(norths), turn.north, either_way)
        # What both turned by while the input was away is of no use, as it is known only to whole turns.
        turned = (gyro - turn.gyro_then) * STEP / turn.absent_for
        turn.parted += turn.change**2
        turn.by_gyro_alone -= turn.change * turned
        turn.by_gyro += turned
        turn.by_input += turned + turn.change
        turn.span += turn.absent_for
        x, y = complex(turn.by_gyro, 0.0), complex(turn.by_input, 0.0)
        # A north's error enters twice with opposite signs, and the first has faded by the second.
        turn.earlier_variance += (1.0 - kept ** (turn.absent_for / STEP)) ** 2 * turn.north_variance
        turn.variance = variance + turn.earlier_variance + rate_variance * turn.span**2
        comparison.compare(turn.comparison, quantity, x, y, x, turn.variance)
        _follow_steadiness(turn, variance)
    if norths != 0.0j:
        turn.north, turn.north_variance = phase(norths), variance
        turn.gyro_then, turn.absent_for = gyro, 0.0
    if turn.comparison.evidence > 0.0:
        turn.gap = so3.wrap(turn.gap + turn.change)
        turn.comparison.largest = max(turn.comparison.largest, abs(turn.gap))
    else:
        turn.gap, turn.is_input_outvoted = turn.by_input - turn.by_gyro, False
        turn.steady_for = turn.conceded = turn.parted = turn.by_gyro_alone = 0.0


@kernel
def _follow_steadiness(turn: Turn, variance: float) -> None:
    if abs(turn.change) > FASTEST_DRIFT * STEP + 3.0 * math.sqrt(variance):
        turn.steady_for = 0.0
        return
    turn.steady_for += STEP
    # A large step that is over would otherwise take half a minute to fade into the noise.
    limit = 5.0 * math.sqrt(turn.comparison.noise)
    turn.by_input = min(max(turn.by_input, turn.by_gyro - limit), turn.by_gyro + limit)


@kernel
def is_step_of_input(turn: Turn) -> bool:
    """Whether the gap may be the input's doing. It is not if it grew slowly while only the gyro turned."""
    return turn.parted > 0.4 * turn.gap**2 or turn.by_gyro_alone < 0.3 * turn.parted


@kernel
def interrupt(turn: Turn) -> None:
    """The next north is not compared with the last."""
    turn.norths, turn.absent_for, turn.by_input = 0.0j, math.inf, turn.by_gyro


@kernel
def forget(turn: Turn) -> None:
    interrupt(turn)
    comparison.clear(turn.comparison)
