"""Evening out the stamps of fixes.

A receiver solves at exactly even times, but most drivers stamp a fix when it arrives. At 20 m/s, 10 ms of
that jitter is 0.2 m, far more than the fixes' own noise.
"""

from __future__ import annotations

import numpy as np

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct

MEMORY = 300  # fixes
LONGEST_GAP = 3.0  # s
UNEVEN = 0.22  # periods of mean jitter; stamps with no rhythm at all give 0.25


class Epochs(Struct):
    """A least-squares line through the stamps, against their count of periods."""

    count: int
    time: float
    period: float
    jitter: float  # in periods


@kernel
def even(epochs: Epochs, stamp: float) -> float:
    step = stamp - epochs.time
    if epochs.count == 0 or not 1e-3 < step < LONGEST_GAP or epochs.jitter > UNEVEN:
        epochs.count, epochs.time, epochs.jitter = 1, stamp, 0.0
        return stamp
    epochs.count += 1
    if epochs.count == 2 or step < 0.4 * epochs.period:
        epochs.count, epochs.time, epochs.period = 2, stamp, step
        return stamp
    n, periods = min(epochs.count, MEMORY), max(np.rint(step / epochs.period), 1.0)
    error = step - periods * epochs.period
    epochs.jitter += 0.05 * (abs(error) / epochs.period - epochs.jitter)
    epochs.time += periods * epochs.period + 2.0 * (2.0 * n - 1.0) / (n * (n + 1.0)) * error
    epochs.period += 6.0 / (n * (n + 1.0)) * error / periods
    return epochs.time
