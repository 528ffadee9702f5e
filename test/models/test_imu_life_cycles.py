"""With no aid: rest, losing and finding the attitude, and calibrating. Angles are in degrees."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from short_runs import RATE, fed, moving
from synthetic import FIELD, after_rest, euler, still, swaying, tumbling, turning

from fpf_attitude import Status
from fpf_attitude.estimator import calibration_report
from fpf_attitude.models.imu.magnetometer import disturbance
from fpf_attitude.models.imu.model import ImuModel, reports
from fpf_attitude.models.imu.state import Source

IRON = np.array([30e-6, -25e-6, 20e-6])


def hard_iron(outcome):
    return [outcome.result.calibration[f"mag_bias_{axis}"] for axis in "xyz"]


def advice(outcome):
    return {part.name: part.advice for part in calibration_report(outcome.estimator)}


def test_each_source_has_its_own_report():
    model = ImuModel()
    assert list(reports(model)) == [getattr(model, source.name.lower()).report for source in Source]


@pytest.mark.parametrize("inputs", [(), ("mag",)])
def test_a_jump_of_the_bias_at_rest_is_learnt_and_the_turn_that_it_might_be_is_covered(inputs):
    run = moving(still, 30)
    run.gyro[run.t > 8] += np.radians((0.3, 0, 1))
    outcome = fed(run, *inputs)
    assert np.degrees(outcome.result.gyro_bias[-1]) == pytest.approx((0.3, 0, 1), abs=0.1)
    assert inputs or outcome.yaw_stddev[-1] > 2


def test_the_field_tells_a_steady_turn_from_a_bias():
    outcome = fed(moving(turning(0.1), 15), "mag")
    assert (
        abs(np.degrees(outcome.result.gyro_bias[-1, 2])) < 0.3
        and not outcome.has(Status.REST)[5 * RATE :].any()
    )


@pytest.mark.parametrize(("degrees", "lost"), [(60, True), (7, False)])
def test_a_tilt_that_the_gyro_missed_is_found(degrees, lost):
    run = moving(lambda t: euler(0 * t, 0, np.radians(degrees) * (t > 6)), 16)
    run.gyro[np.abs(run.gyro) > 1] = 0
    outcome = fed(run)
    assert outcome.tilt[-1] < 1 and ("recovery" in outcome.codes) == lost


@pytest.mark.parametrize("stddev", [0.02, 2.0])
def test_a_wrong_given_attitude_is_left(stddev):
    run = moving(still, 8)
    run.accel[2 * RATE // 5 : RATE] = np.nan
    outcome = fed(run, "mag", initial_orientation_wxyz=(0.8, 0.6, 0, 0), initial_stddev=stddev)
    assert outcome.total[-1] < 1.5 and ("recovery" in outcome.codes) == (stddev < 1)


def test_a_right_given_attitude_holds_from_the_first_sample():
    run = moving(lambda t: euler(1 + 0 * t, 0.3), 2)
    assert fed(run, initial_orientation_wxyz=run.quat_wxyz[0], initial_stddev=0.01).total.max() < 0.2


def test_hard_iron_is_learnt_and_learnt_again_when_it_is_moved():
    run = moving(tumbling, 60)
    run.mag += np.where(run.t[:, None] < 35, IRON, -IRON)
    outcome = fed(run, "mag")
    assert outcome.heading[30 * RATE] < 2 and outcome.heading[-1] < 2 and outcome.coverage() > 0.9
    np.testing.assert_allclose(hard_iron(outcome), -IRON, atol=1e-6)
    assert advice(outcome)["hard iron"] == ""


def test_on_the_level_the_vertical_iron_is_said_to_be_unknown():
    run = moving(after_rest(turning(0.7), 6), 22)
    run.mag += IRON
    outcome = fed(run, "mag")
    np.testing.assert_allclose(hard_iron(outcome)[:2], IRON[:2], atol=1.5e-6)
    assert "only the horizontal part" in advice(outcome)["hard iron"] and outcome.heading[-1] < 3


def test_a_given_calibration_that_is_wrong_is_named():
    run = moving(tumbling, 25)
    run.accel[:, 0] += 0.6
    given = {"mag_bias_x": 30e-6, "field_strength": 45e-6, "accel_bias_stddev": (0.02,) * 3}
    outcome = fed(run, "mag", **given)
    (finding,) = (each for each in outcome.result.findings if each.code == "calibration_misfit")
    assert "magnetometer" in finding.message
    np.testing.assert_allclose(hard_iron(outcome), 0, atol=2e-6)


def test_without_self_calibration_hard_iron_is_only_named():
    run = moving(tumbling, 15)
    run.mag += IRON
    outcome = fed(run, "mag", self_calibration=False)
    assert "mag_uncalibrated" in outcome.codes and hard_iron(outcome) == [0, 0, 0]
    assert list(advice(outcome)) == ["gyro bias"]


def test_a_raw_accelerometer_s_bias_is_applied():
    run = moving(after_rest(tumbling, 6), 30)
    run.accel += (0.4, -0.3, 0.3)
    assert fed(run).result.calibration["accel_bias"] == pytest.approx((0.4, -0.3, 0.3), abs=0.1)


@pytest.mark.parametrize("attitude", [still, swaying])
def test_a_passing_magnet_is_left_out(attitude):
    run = moving(attitude, 14)
    run.mag += run.truth.inv().apply(np.outer(np.abs(run.t - 7) < 1, (30e-6, 0, 0)))
    outcome = fed(run, "mag", self_calibration=False)
    assert outcome.has(Status.MAG_DISTURBED)[7 * RATE] and outcome.has(Status.MAG_USED)[-1]
    assert outcome.heading[RATE:].max() < 2


def test_the_published_field_is_calibrated_and_nan_before_any():
    run = moving(tumbling, 15)
    run.mag += IRON
    np.testing.assert_allclose(fed(run, "mag").estimator.field, run.mag[-1] - IRON, atol=1.5e-6)
    assert np.isnan(fed(moving(still, 0.1)).estimator.field).all()


def seconds_until_adopted(field, rate, proved=False, heading_error=0.0):
    monitor = disturbance.FieldMonitor()
    disturbance.adopt(monitor, tuple(FIELD))
    monitor.proved = proved
    for t in np.arange(0.2, 40, 0.2):
        level = np.roll(Rotation.from_rotvec((0, 0, rate * t)).as_quat(), 1)
        if disturbance.judge(monitor, tuple(field), tuple(level), 0.2, heading_error, 1e-4, 1e-4):
            assert monitor.norm == pytest.approx(np.linalg.norm(field), rel=0.01)
            return t
    return np.inf


def test_another_field_is_adopted_only_through_a_turn_and_later_if_the_first_had_proved_itself():
    waits = [seconds_until_adopted(1.5 * FIELD, *case) for case in ((0.0,), (0.5,), (0.5, True))]
    assert waits == pytest.approx([np.inf, 3, 20], abs=0.3)


def test_the_same_field_pointing_elsewhere_is_believed_the_sooner_the_further_off():
    waits = [seconds_until_adopted(FIELD, 0.0, heading_error=error) for error in (0.3, 1.0, 2.0)]
    assert waits == pytest.approx([np.inf, 11, 11 / 4], abs=0.3)


def test_the_gyro_alone_carries_a_second_without_accelerations():
    run = moving(after_rest(swaying, 2), 6)
    run.accel[4 * RATE : 5 * RATE] = np.nan
    outcome = fed(run)
    assert outcome.tilt[2 * RATE :].max() < 1 and outcome.codes == {"accel_refused"}
