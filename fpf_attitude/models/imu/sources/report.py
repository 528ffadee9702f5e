"""What every source says of itself: used or rejected, and its innovation over the expected one."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct

GATE = 3.0  # an outlier counts as this many standard deviations
REJECTED = 5.0  # beyond this many it still counts as GATE, but the source is no longer in use
NO_GATE = 1e6
ADAPTATION = 4.0  # s
MOST_INFLATION = 400.0


class Report(Struct):
    ratio: float  # the latest cycle's largest innovation over the expected one
    inflation: float = 1.0  # of the source's variance, while its innovations are larger than expected
    since_offered: float = math.inf  # s since it gave an observation
    since_used: float = math.inf  # s since it gave one that was not rejected
    outlying_for: float  # s of rejected observations, less half of those since that were not


@kernel
def in_use(report: Report, patience: float) -> bool:
    return report.since_used < patience


@kernel
def restart(report: Report) -> None:
    """Its innovations so far say nothing of its noise."""
    report.inflation, report.outlying_for = 1.0, 0.0


@kernel
def update(report: Report, belief: Belief, source: int, elapsed: float) -> None:
    """Read the source's rows, once the filter has taken them in."""
    report.since_offered += elapsed
    report.since_used += elapsed
    rows, count, largest, total = belief.observations, 0, 0.0, 0.0
    for row in range(rows.count):
        if rows.source[row] == source:
            count += 1
            largest = max(largest, abs(rows.ratio[row]))
            total += min(abs(rows.ratio[row]), GATE) ** 2
    if count == 0:
        return
    covered = min(report.since_offered, 1.0)
    report.ratio, report.since_offered = largest, 0.0
    if largest < REJECTED:
        report.since_used, report.outlying_for = 0.0, max(report.outlying_for - 0.5 * covered, 0.0)
    else:
        report.outlying_for += covered
    # A lasting rejection is a fault, which must not be made to look like noise.
    if largest < REJECTED or report.outlying_for < 1.0:
        inflation = report.inflation * math.exp(covered / ADAPTATION * (total / count - 1.0))
        report.inflation = min(max(inflation, 1.0), MOST_INFLATION)
