"""Taking in linear observations one at a time, with a gain from the covariance or from the points."""

from __future__ import annotations

import math

from fpf_attitude.filters import parameters, ring
from fpf_attitude.filters.belief import HEADING, MOVES_ALL, MOVES_GUARDED, Belief
from fpf_attitude.filters.gains import constant
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import lanes, linalg


@kernel
def update(belief: Belief, cloud: Cloud, on_points: bool) -> None:
    """Narrows the covariance or the points, and adds their common move to `correction`.

    An outlier is given the noise that would put it at its gate, so it pulls no harder than that.
    """
    rows, gain, regressor, constants = (
        belief.observations,
        belief.work.gain,
        belief.work.regressor,
        belief.parameters,
    )
    for row in range(rows.count):
        coefficients, moves = rows.per_state[row], int(rows.moves[row])
        if on_points:
            own = constant.relate(belief, cloud, coefficients)
        else:
            linalg.fill(gain, 0.0)
            linalg.add_combination(gain, coefficients, belief.covariance, belief.dimension)
            own = max(linalg.inner(coefficients, gain), 0.0)
        of_parameters = parameters.regress(belief, row)
        per_ring = (0.0, 0.0)
        if belief.ring.is_open:
            per_ring = (
                linalg.inner(regressor, constants.per_ring[0]),
                linalg.inner(regressor, constants.per_ring[1]),
            )
        innovation = rows.innovation[row] - linalg.inner(coefficients, belief.correction)
        unexplained = innovation - linalg.inner(regressor, constants.step)
        expected = own + rows.variance[row] + of_parameters
        expected += parameters.ring_covariance(belief, per_ring, per_ring)
        rows.ratio[row] = unexplained / math.sqrt(expected)
        noise = rows.variance[row] + max((unexplained / rows.gate[row]) ** 2 - expected, 0.0)
        total = own + noise

        if on_points:
            constant.contract(belief, cloud, noise, total)
        else:
            linalg.add_outer(belief.covariance, gain, -1.0 / total)
        linalg.set_scaled(gain, gain, 1.0 / total)
        _withhold(belief, moves, total)
        linalg.add_scaled(belief.correction, gain, innovation)
        linalg.add_outer_of(constants.sensitivity, gain, regressor, -1.0, belief.dimension)
        parameters.learn(belief, moves, unexplained, constants.inflation * total + of_parameters, per_ring)
        if belief.ring.is_open:
            ring.add_evidence(belief, per_ring, unexplained, total + of_parameters)


@kernel
def _withhold(belief: Belief, moves: int, variance: float) -> None:
    """Take out of the gain what this observation may not move, and hand its variance back.

    That is Schmidt's update, which keeps the covariance true to the gain that was used.
    """
    guard, gain, withheld = belief.guard, belief.work.gain, belief.work.withheld
    if moves == MOVES_ALL or (moves != MOVES_GUARDED and guard.strength == 0.0):
        return
    linalg.set_scaled(withheld, guard.state, linalg.inner(guard.state, gain))
    withheld[HEADING], withheld[guard.offset] = gain[HEADING], gain[guard.offset]
    if moves == MOVES_GUARDED:
        for index in lanes.each(len(gain)):
            withheld[index] = gain[index] - withheld[index]
    else:
        linalg.set_scaled(withheld, withheld, guard.strength)
    linalg.add_scaled(gain, withheld, -1.0)
    belief.has_deferred = True
    linalg.add_outer(belief.deferred, withheld, variance)
