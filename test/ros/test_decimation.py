"""`output_rate`. This needs no ROS 2."""

import numpy as np
import pytest

from fpf_attitude.ros.decimation import Decimator


def published(t, rate, readings=None):
    decimator, readings = Decimator(), np.zeros((len(t), 3)) if readings is None else readings
    taken = (decimator.take(([at], [], each, -each), at, rate) for at, each in zip(t, readings, strict=True))
    return [values for values in taken if values]


@pytest.mark.parametrize(("imu_rate", "rate"), [(1000, 100), (286, 30), (200, 150), (100, 100), (50, 400)])
def test_the_rate_holds_whatever_the_imus_is(imu_rate, rate):
    t = (np.arange(10 * imu_rate) + np.random.default_rng(0).uniform(-0.3, 0.3, 10 * imu_rate)) / imu_rate
    assert len(published(t, rate)) == pytest.approx(10 * min(rate, imu_rate), abs=2)


def test_a_gap_is_not_made_up_for():
    t = np.r_[0:100, 5000:5100] / 1000
    assert np.diff([values[0][0] for values in published(t, 50)]).min() == pytest.approx(0.02)


def test_a_vibration_at_the_output_rate_does_not_pass_for_a_steady_reading():
    t = np.arange(500) / 1000
    readings = np.outer(0.25 + np.cos(2 * np.pi * 100 * t), [1, 2, 3])
    _, _, rates, accelerations = zip(*published(t, 100, readings)[1:], strict=True)
    np.testing.assert_allclose([rates, np.negative(accelerations)], np.tile([0.25, 0.5, 0.75], (2, 49, 1)))


def test_a_refused_reading_is_left_out_of_the_mean():
    readings = np.ones((5, 3)) * [[1], [np.nan], [3], [np.nan], [np.nan]]
    rates = [values[2][0] for values in published(np.arange(5) / 100, 50, readings)]
    np.testing.assert_array_equal(rates, [1, 3, np.nan])
