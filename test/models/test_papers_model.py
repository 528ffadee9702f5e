"""`model="ideal"` on what a real IMU gives."""

import numpy as np
import pytest

from fpf_attitude import Estimator, Status, estimate, smooth
from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees, rmse
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.sensors import simulate

RUN = simulate("handheld", rate=50, duration=30)
pytestmark = pytest.mark.long


def run(gyro=RUN.gyro, accel=RUN.accel, mag=RUN.mag, name="iekf", **settings):
    return estimate(RUN.t, gyro, accel, mag, name, model="ideal", **settings)


def degrees_off(result, after=5):
    return np.degrees(rmse(attitude_errors(result.quat_wxyz, RUN.quat_wxyz).total[RUN.t > after]))


def codes(result):
    return {finding.code for finding in result.findings}


def test_it_follows_a_real_wand_and_knows_how_well(shared_data):
    with np.load(shared_data / "wand" / "02_trial2.npz") as wand:
        result = estimate(wand["t"], wand["gyro"], wand["accel"], wand["mag"], model="ideal")
        errors = attitude_errors(result.quat_wxyz, wand["quat_wxyz"])
    assert np.degrees(rmse(errors.total)) < 5 and coverage(nees(errors.vector, result.covariance)) > 0.95
    assert "reference_misfit" not in codes(result)


def test_each_gain_does_its_own_work_to_the_same_end():
    results = [run(name=name, particles=60) for name in FILTERS]
    assert max(map(degrees_off, results)) < 5 and not any(map(codes, results))
    assert len({result.quat_wxyz[-1].round(7).tobytes() for result in results}) == len(FILTERS)


@pytest.mark.parametrize("unit", [1e4, 1e9])
def test_the_field_may_have_any_unit(unit):
    np.testing.assert_allclose(run(mag=unit * RUN.mag).quat_wxyz, run().quat_wxyz, atol=1e-9)


def test_a_field_that_is_late_and_slow_gives_the_heading_at_once():
    is_read = (RUN.t > 2) & (np.arange(len(RUN.t)) % 10 == 0)
    result = run(mag=np.where(is_read[:, None], RUN.mag, np.nan))
    assert degrees_off(result, after=2.5) < 5
    assert not result.status[50] & Status.MAG_USED and result.status[-1] & Status.MAG_USED


@pytest.mark.parametrize("name", ["fpf", "iekf"])
def test_before_a_late_field_the_heading_is_unknown_until_it_is_smoothed(name):
    readings = RUN.t, RUN.gyro, RUN.accel, np.where(RUN.t[:, None] > 2, RUN.mag, np.nan)
    assert estimate(*readings, name, model="ideal", particles=60).covariance[50, 2, 2] > 0.9
    assert degrees_off(smooth(*readings, name, model="ideal", particles=60), after=0) < 5


def test_a_field_counts_for_the_time_between_its_readings():
    def heading_variance(every):
        is_read = np.arange(len(RUN.t)) % every == 0
        return run(mag=np.where(is_read[:, None], RUN.mag, np.nan)).covariance[-200:, 2, 2].mean()

    assert heading_variance(55) == pytest.approx(heading_variance(1), rel=0.2)


@pytest.mark.parametrize("sensor", ["accel", "mag"])
def test_a_wild_first_sample_is_forgotten(sensor):
    spoilt = getattr(RUN, sensor).copy()
    spoilt[0] = np.roll(spoilt[0], 1) * -30
    assert degrees_off(run(**{sensor: spoilt}, name="fpf", particles=60), after=20) < 5


def test_with_no_field_the_yaw_starts_at_0_and_its_variance_grows():
    result = run(mag=None, name="fpf", particles=60)
    assert (
        abs(result.quat_wxyz[0, 3]) < 1e-3 and result.covariance[0, 2, 2] < 1e-3 < result.covariance[-1, 2, 2]
    )


def test_a_reference_that_is_given_leaves_the_other_to_be_found():
    assert degrees_off(run(gravity_reference=(0, 0, 9.81), direction_noise_density=0.05), after=10) < 15
    settings = Estimator(model="ideal", gravity_reference=(0, 0, -1)).settings
    assert (settings.gyro_noise_density, settings.direction_noise_density) == (0.008727, 0.01745)


def test_readings_that_do_not_fit_are_named_and_a_given_bias_mends_them():
    assert "reference_misfit" in codes(run(gravity_reference=(0, 0, -1)))
    bias = (0.08, -0.12, 0.06)
    assert "reference_misfit" in codes(run(gyro=RUN.gyro + bias))
    np.testing.assert_allclose(
        run(gyro=RUN.gyro + bias, initial_gyro_bias=bias).quat_wxyz, run().quat_wxyz, atol=1e-9
    )
    with pytest.warns(UserWarning, match="seems to be in g"):
        run(accel=RUN.accel / 9.81)
