"""The constant gain: K = cov(deviation, h), the same for every particle."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.points import Cloud, measure
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg


@kernel
def update(belief: Belief, cloud: Cloud) -> None:
    """Carry each point along dz = K (y − (h + ĥ)/2) dλ / R from λ = 0 to 1, one observation at a time.

    With this gain the flow has a closed form: point i moves by
    K [(y − ĥ) − (hᵢ − ĥ) / (1 + √(R/S))] / S, where S = var(h) + R.
    """
    rows, residual, feedback = belief.observations, belief.work.vector, cloud.scratch[0]
    count = len(feedback)
    measure(belief, cloud, residual)
    for row in range(rows.count):
        predicted = cloud.predicted[row]
        residual[row] -= linalg.remove_mean(predicted)
        total_variance = linalg.inner(predicted, predicted) / count + rows.variance[row]
        contraction = 1.0 / (1.0 + math.sqrt(rows.variance[row] / total_variance))
        error, weight = residual[row], 1.0 / (count * total_variance)
        for i in range(count):
            feedback[i] = weight * (error - contraction * predicted[i])
        for index in range(belief.dimension):
            linalg.add_scaled(
                cloud.deviation[index], feedback, linalg.inner(cloud.deviation[index], predicted)
            )
        # The predictions of the observations still to come move along with the points.
        for later in range(row + 1, rows.count):
            linalg.add_scaled(
                cloud.predicted[later], feedback, linalg.inner(cloud.predicted[later], predicted)
            )
