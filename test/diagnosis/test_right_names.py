"""Faults that are easily taken for others."""

import numpy as np
import pytest
from synthetic import sense, swaying

from fpf_attitude import estimate


@pytest.mark.parametrize(("last", "code"), [((0, 0, 0), "gnss_no_fix"), ((np.nan,) * 3, "gnss_silent")])
def test_a_receiver_with_no_fix_is_not_a_silent_one(last, code):
    stream = sense(swaying, 12, noisy=True, rate=20)
    fixes = np.where(stream.t[:, None] < 4, (48.1, 11.5, 500.0), last)
    findings = estimate(stream.t, stream.gyro, stream.accel, gnss_fix=fixes).findings
    assert [each.code for each in findings if each.level == "warning"] == [code]


@pytest.mark.parametrize(("tick", "code"), [(0.1, "stamps_rounded"), (0.07, "stamps_in_bursts")])
def test_shared_stamps_are_rounded_only_if_they_step_by_a_digit(tick, code):
    stream = sense(swaying, 8, noisy=True, rate=50)
    findings = estimate(stream.t // tick * tick, stream.gyro, stream.accel).findings
    assert [each.code for each in findings if each.code.startswith("stamp")] == [code]
