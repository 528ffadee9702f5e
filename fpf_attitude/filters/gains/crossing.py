"""The flow between separate peaks of a cloud.

Where the density between two peaks is zero the exact gain is infinite, and a particle crosses in no time.
The kernel does not reach across, so its sweeps leave a residual: each peak's own mean of h − ĥ. That says
how many particles the exact flow would carry over, and here they cross.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import particles
from fpf_attitude.filters.belief import MAX_COMPONENTS, Belief
from fpf_attitude.filters.gains import kernel as kernel_gain
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import lanes, linalg, so3

DISTINCT = 0.2  # the variance of h between the peaks, over that within them


@kernel
def run(belief: Belief, cloud: Cloud, markov: Array, step: float) -> None:
    """After a step of the kernel gain, of this length in pseudo-time."""
    growth = cloud.scratch[MAX_COMPONENTS]
    if not _find_growth(belief, cloud, markov, step, growth):
        return
    # Each whole particle's worth of decline is paired with one of growth. One draw rounds both, with no bias.
    count, host = len(growth), -1
    declined = grown = -particles.uniform(belief.random_state)
    for leaver in range(count):
        declined += max(-growth[leaver], 0.0)
        if declined <= 0.0:
            continue
        while grown <= 0.0 and host + 1 < count:
            host += 1
            grown += max(growth[host], 0.0)
        so3.set_column(cloud.quat, leaver, _beside(belief, cloud, markov[host], host))
        declined, grown = declined - 1.0, grown - 1.0


@kernel
def _find_growth(belief: Belief, cloud: Cloud, markov: Array, step: float, growth: Array) -> bool:
    """The share by which each particle's peak grows in this step. False if nothing tells the peaks apart."""
    readings, count, tells_apart = belief.readings, len(growth), False
    kernel_gain.take_residual(cloud, markov)
    linalg.fill(growth, 0.0)
    for row in range(readings.count):
        of_peak, predicted = cloud.scratch[row], cloud.predicted[row]
        between = linalg.inner(of_peak, of_peak)
        within = linalg.inner(predicted, predicted) - 2.0 * linalg.inner(predicted, of_peak) + between
        # A lesser difference may be only the luck of the particles, which would in time empty one peak.
        if between > DISTINCT * within:
            tells_apart, weight = True, step / readings.variance[row]
            for i in lanes.each(count):
                growth[i] += weight * of_peak[i] * (readings.residual[row] - 0.5 * of_peak[i])
    if not tells_apart:
        return False
    most, total = -math.inf, 0.0
    for i in range(count):
        most = max(most, growth[i])
    for i in range(count):
        growth[i] = math.exp(growth[i] - most)
        total += growth[i]
    for i in lanes.each(count):
        growth[i] = growth[i] * count / total - 1.0
    return True


@kernel
def _beside(belief: Belief, cloud: Cloud, transitions: Array, host: int) -> so3.Quat:
    """On the way to the host's nearest neighbour, as far as that is in the same peak."""
    nearest = int(host == 0)
    for other in range(len(transitions)):
        if other != host and transitions[other] > transitions[nearest]:
            nearest = other
    closeness = min(transitions[nearest] / transitions[host], 1.0)
    share = 0.5 * closeness * particles.uniform(belief.random_state)
    return so3.interpolate(so3.column(cloud.quat, host), so3.column(cloud.quat, nearest), share)
