"""Splitting an update in pseudo-time, so that no single step is too long for its gain."""

from __future__ import annotations

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel

MAX_MOVE = 0.15  # rad in one sub-step
MAX_CONTRACTION = 0.3  # of step × var(h) / R in one sub-step
MAX_SUBSTEPS = 100
DONE = 1e-9  # of the update still to take in


@kernel
def length(belief: Belief, remaining: float, stiffness: float, speed: float) -> float:
    """The next step, given Σ var(h) / R and the fastest rate at which the update turns an attitude."""
    if belief.method.fixed_substeps:
        # The paper splits each of the first three updates, and no later one.
        return 1.0 / belief.method.fixed_substeps if belief.updates < 3 else 1.0
    return adaptive(remaining, stiffness, speed)


@kernel
def adaptive(remaining: float, stiffness: float, speed: float) -> float:
    return min(remaining, MAX_MOVE / max(speed, 1e-12), MAX_CONTRACTION / max(stiffness, 1e-12))


@kernel
def limit(belief: Belief) -> int:
    return max(belief.method.fixed_substeps, MAX_SUBSTEPS)
