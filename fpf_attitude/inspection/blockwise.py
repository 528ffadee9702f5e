"""Running the estimator over a whole recording, whose output would be far larger than its readings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fpf_attitude.estimator import Estimator
from fpf_attitude.recordings.aids import aids_between
from fpf_attitude.stream.result import Result
from fpf_attitude.stream.samples import Samples

_BLOCK = 8192  # IMU samples


def results_in_blocks(estimator: Estimator, samples: Samples) -> Iterator[Result]:
    for first in range(0, len(samples.t), _BLOCK):
        yield estimator.process(_block(samples, first))


def _block(samples: Samples, first: int) -> Samples:
    rows = slice(first, first + _BLOCK)
    # The last block also takes what arrived after the last IMU sample.
    end = rows.stop if rows.stop < len(samples.t) else len(samples.t) + 1
    fields = slice(*np.searchsorted(samples.mag_before, (first, end)))
    return Samples(
        samples.t[rows],
        samples.gyro[rows],
        samples.accel[rows],
        samples.mag_t[fields],
        samples.mag[fields],
        samples.mag_before[fields] - first,
        None if samples.arrival is None else samples.arrival[rows],
        aids_between(samples.aids, first, end),
    )
