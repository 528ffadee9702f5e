import numpy as np

from fpf_attitude import Status
from fpf_attitude.evaluation.report.bands import BANDS, backgrounds, seen_bands
from fpf_attitude.evaluation.report.traces import Trace


def test_every_status_has_a_band_of_its_own():
    assert {band.flag for band in BANDS} == set(Status) - {Status.STARTED}
    assert len({band.colour[:7] for band in BANDS}) == len(BANDS)


def test_one_state_at_a_time_is_behind_the_curves():
    held = {flag: np.zeros(4) for flag in Status} | {
        Status.REST: np.array([1.0, 1, 0, 1]),
        Status.ACCEL_DISTURBED: np.array([0.0, 1, 1, 0]),
        Status.RECOVERING: np.array([0.0, 0, 1, 0]),
        Status.MAG_USED: np.ones(4),
    }
    seen = seen_bands({flag: Trace(np.arange(4), each, each) for flag, each in held.items()})
    assert len(seen) == 4
    assert {band.label: trace.high.tolist() for band, trace in backgrounds(seen).items()} == {
        "at rest": [1, 0, 0, 1],
        "accelerating": [0, 1, 0, 0],
        "recovering": [0, 0, 1, 0],
    }
