"""The constant gain: K = cov(deviation, h), the same for every particle.

With it the flow dz = K (y − (h + ĥ)/2) dλ / R has a closed form from λ = 0 to 1. Point i moves by
K [(y − ĥ) − (hᵢ − ĥ) / (1 + √(R/S))] / S, where S = var(h) + R.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import lanes, linalg


@kernel
def update(belief: Belief, cloud: Cloud, share: float) -> None:
    """Take in this share of the readings, one at a time."""
    readings, feedback = belief.readings, cloud.scratch[0]
    count = len(feedback)
    for row in range(readings.count):
        predicted, variance = cloud.predicted[row], readings.variance[row] / share
        error = readings.residual[row] - linalg.remove_mean(predicted)
        total_variance = linalg.inner(predicted, predicted) / count + variance
        contraction = 1.0 / (1.0 + math.sqrt(variance / total_variance))
        weight = 1.0 / (count * total_variance)
        for i in lanes.each(count):
            feedback[i] = weight * (error - contraction * predicted[i])
        for index in range(belief.dimension):
            linalg.add_scaled(
                cloud.deviation[index], feedback, linalg.inner(cloud.deviation[index], predicted)
            )
        # The predictions of the observations still to come move along with the points.
        for later in range(row + 1, readings.count):
            linalg.add_scaled(
                cloud.predicted[later], feedback, linalg.inner(cloud.predicted[later], predicted)
            )


@kernel
def relate(belief: Belief, cloud: Cloud, coefficients: Array) -> float:
    """For a linear h, fill in each point's h − ĥ and the gain K. Returns var(h)."""
    predicted, weight = cloud.predicted[0], 1.0 / cloud.deviation.shape[1]
    linalg.fill(predicted, 0.0)
    linalg.add_combination(predicted, coefficients, cloud.deviation, belief.dimension)
    linalg.fill(belief.work.gain, 0.0)
    linalg.add_inners(belief.work.gain, cloud.deviation, predicted, weight, belief.dimension)
    return weight * linalg.inner(predicted, predicted)


@kernel
def contract(belief: Belief, cloud: Cloud, variance: float, total_variance: float) -> None:
    """After `relate`: the part of each point's move that is its own."""
    contraction = -1.0 / (total_variance + math.sqrt(variance * total_variance))
    linalg.add_outer_of(cloud.deviation, belief.work.gain, cloud.predicted[0], contraction, belief.dimension)
