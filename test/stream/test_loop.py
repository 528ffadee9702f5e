"""The loop's own rules: its clock, its queue of fields, its screen, and starting again."""

import numpy as np
import pytest
from synthetic import FIELD, GRAVITY, euler, sense, still, turning

from fpf_attitude import Estimator, InputError, Status, estimate
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.stream import field_queue
from fpf_attitude.stream.samples import stamp_seconds


def yaw(estimator):
    return to_rotation(estimator.quat_wxyz).as_euler("ZYX")[0]


def codes(estimator):
    return {finding.code for finding in estimator.findings()}


def test_a_constant_step_ignores_the_stamps():
    estimator = Estimator("iekf", use_mag=False, constant_dt=0.05)
    for stamp in (7.0, np.nan, -3.0, 7.0, 1e30):
        estimator.update(stamp, (0, 0, 1), GRAVITY)
    assert yaw(estimator) == pytest.approx(0.2) and codes(estimator) == set()


def test_frozen_stamps_with_an_arrival_time_that_stands_still_or_goes_back():
    estimator = Estimator("iekf", use_mag=False)
    for arrival in (10.0, 10.1, 10.1, 3.0, 3.1):
        estimator.update(0.0, (0, 0, 1), GRAVITY, arrival=arrival)
    assert yaw(estimator) == pytest.approx(0.2) and estimator.statistics()["refused_stamps"] == 2


def test_nanoseconds_keep_their_precision_as_far_as_a_float_can():
    assert stamp_seconds(np.array([1_700_000_000_123_456_789]))[0] == 1_700_000_000.123456789


def test_a_given_range_shows_clipping_at_once():
    estimator = Estimator("iekf", use_mag=False, gyro_range=1.0)
    for step, rate in enumerate((0.9, 0.95, 1.0, -0.995, 0.9)):
        estimator.update(step / 100, (0, rate, 0), GRAVITY)
    assert estimator.statistics()["clipped_samples"] == 2


def test_a_rate_beyond_any_gyro_and_a_field_that_is_all_offset_are_refused():
    estimator = Estimator("iekf", mag_bias_x=1e-5)
    estimator.update(0, (200, 0, 0), GRAVITY, (1e-5, 0, 0))
    assert codes(estimator) == {"gyro_refused", "mag_refused"} and not estimator.status & Status.STARTED


@pytest.mark.parametrize(("spacing", "oldest"), [(1e-3, 0), (1e-2, 2)])
def test_a_full_queue_keeps_its_oldest_fields_unless_the_imu_has_fallen_silent(spacing, oldest):
    queue = field_queue.FieldQueue()
    for index in range(field_queue.CAPACITY + 2):
        field_queue.offer(queue, index * spacing, (index, 0.0, 1.0))
    assert queue.length == field_queue.CAPACITY and queue.fields[queue.first, 0] == oldest


def test_a_field_stamped_ahead_waits_for_the_gyro():
    estimator = Estimator("iekf", self_calibration=False)
    estimator.update_mag(0.42, euler(1.0).inv().apply(FIELD)[0])
    yaws = []
    for step in range(12):
        estimator.update(step / 20, (0, 0, 0), GRAVITY)
        yaws.append(yaw(estimator))
    assert yaws == pytest.approx([0] * 9 + [1] * 3, abs=1e-3)


def test_a_belief_that_overflows_starts_again_from_the_same_sample():
    stream, estimator = sense(turning(0.5), 2, rate=20), Estimator("iekf")
    estimator.process(stream[:30].samples())
    estimator._state.run.belief.motion.noise[3, 3] = 1e30
    result = estimator.process(stream[30:].samples())
    errors = to_rotation(result.quat_wxyz) * stream.truth[30:].inv()
    assert codes(estimator) == {"diverged"} and np.degrees(errors.magnitude().max()) < 1


def test_the_ideal_model_counts_an_aid_and_takes_nothing_from_it():
    estimator = Estimator("iekf", model="ideal")
    estimator.update(0, (0, 0, 0), (0, 0, -1))
    estimator.update_heading(0, 1.0, 0.01)
    estimator.update(0.1, (0, 0, 0), (0, 0, -1))
    assert yaw(estimator) == pytest.approx(0) and estimator.statistics()["heading_samples"] == 1


def test_stamps_must_be_one_column():
    with pytest.raises(InputError, match=r"t must have one dimension, not the shape \(2, 1\)"):
        estimate([[0], [1]], np.zeros((2, 3)), np.ones((2, 3)))


@pytest.mark.parametrize("glitches", [1, 200])
def test_a_glitch_of_the_gyro_does_not_hide_later_clipping(glitches):
    stream = sense(lambda t: euler(15 * np.clip(t - 40, 0, 0.3)), 45, noisy=True)
    stream.gyro = np.clip(stream.gyro, *np.radians([-250, 250]))
    stream.gyro[500 : 500 + glitches, 2] = np.random.default_rng(0).uniform(6, 9, glitches)
    stream.gyro[499:501, :2] = 2
    estimator = Estimator()
    estimator.process(stream.samples())
    assert estimator.statistics()["clipped_samples"] > 25


def test_stamps_that_go_wrong_late_in_a_run_are_noticed():
    stream = sense(still, 1500, noisy=True)
    late = np.flatnonzero(stream.t >= 1300)
    stream.t[late] = stream.t[late // 10 * 10] + late % 10 * 2e-5
    assert "stamps_in_bursts" in {each.code for each in Estimator().process(stream.samples()).findings}
