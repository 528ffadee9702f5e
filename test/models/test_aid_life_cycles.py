"""How each aid starts, is rejected, begins again and is left out. Angles are in degrees."""

import numpy as np
import pytest
from short_runs import RATE, driving, fed, moving
from synthetic import euler

from fpf_attitude import Status
from fpf_attitude.estimator import calibration_report


def during(run, start, end):
    return (run.t >= start) & (run.t < end)


def message(outcome, code):
    (finding,) = (finding for finding in outcome.result.findings if finding.code == code)
    return finding.message


def test_wheels_hold_the_tilt_and_their_scale_is_learnt():
    run = driving(25)
    run.speed *= 1.08
    outcome = fed(run, "speed")
    assert outcome.rms(outcome.tilt, 15) < 1 and outcome.codes == set()
    assert outcome.result.calibration["wheel_scale"] == pytest.approx(1 / 1.08, abs=0.02)
    (scale,) = (part for part in calibration_report(outcome.estimator) if part.name == "wheel scale")
    assert float(scale.value.split()[0]) == pytest.approx(-7.4, abs=2) and not scale.advice


def test_wheels_in_another_unit_give_the_same_estimate_from_a_start_on_the_move():
    run = driving(10)
    in_si = fed(run, "speed")
    run.speed *= 3.6
    assert fed(run, "speed", wheel_scale=1 / 3.6).tilt == pytest.approx(in_si.tilt, abs=0.05)


@pytest.mark.parametrize("given", [1.0, 1 / 3.6])
@pytest.mark.parametrize(("surge", "is_known"), [(0.4, False), (2.0, True)])
def test_the_wheels_scale_is_saved_only_once_it_is_known(given, surge, is_known):
    run = driving(25, speed=lambda t: 3 + surge * np.sin(t), yaw=lambda t: 2 + 0 * t)
    run.speed *= 1.08 / given
    saved = fed(run, "speed", wheel_scale=given).result.calibration["wheel_scale"]
    assert saved == (pytest.approx(given / 1.08, rel=0.03) if is_known else given)


def test_a_stuck_encoder_is_left_out_until_it_moves():
    run = driving(24)
    run.speed[during(run, 10, 17)] *= 0
    outcome = fed(run, "speed")
    used = outcome.has(Status.SPEED_USED)
    assert not used[during(run, 13, 17)].any() and used[run.t > 19].all()
    assert outcome.tilt_coverage() > 0.9 and "stuck at one reading" in message(outcome, "wheel_stuck")


def test_wheels_that_take_a_step_are_left_out_until_they_agree_again():
    run = driving(50)
    run.speed[during(run, 10, 16)] += 15
    outcome = fed(run, "speed")
    used = outcome.has(Status.SPEED_USED)
    assert not used[during(run, 13, 16)].any() and used[-1] and outcome.tilt_coverage() > 0.9


@pytest.mark.parametrize(
    ("factor", "code", "words"), [(3.6, "unit", "wheel_scale:=0."), (-1, "sign", "positive")]
)
def test_wheels_in_another_unit_or_sense(factor, code, words):
    run = driving(20, yaw=lambda t: 0 * t)
    run.speed *= factor
    outcome = fed(run, "speed")
    assert (
        words in message(outcome, f"wheel_wrong_{code}") and not outcome.has(Status.SPEED_USED)[-RATE:].any()
    )


def test_a_vehicle_on_its_side_has_no_wheels():
    run = moving(lambda t: euler(0 * t, 0, 1.5), 5)
    run.speed = 0 * run.t
    outcome = fed(run, "speed")
    assert outcome.codes == {"mounting_wrong"} and not outcome.has(Status.SPEED_USED).any()


def test_wheels_that_stand_let_a_vibrating_robot_rest():
    run = driving(5, speed=lambda t: 0 * t, yaw=lambda t: 0 * t)
    run.gyro[:, 2] += 0.01
    run.accel[:, 2] += 0.4 * (-1) ** np.arange(len(run.t))
    assert fed(run, "speed").result.gyro_bias[-1, 2] == pytest.approx(0.01, abs=1e-3)
    assert not fed(run).has(Status.REST).any()


@pytest.mark.parametrize(
    ("inputs", "platform"),
    [("gnss_velocity", "any"), ("gnss_fix", "wheeled"), ("gnss_velocity speed mag", "any")],
)
def test_gnss_finds_north(inputs, platform):
    outcome = fed(driving(20), *inputs.split(), platform=platform)
    assert outcome.has(Status.TRUE_NORTH)[-1] and outcome.heading[-1] < 8 and outcome.coverage(10) > 0.9


def test_gnss_is_taken_again_after_an_outage():
    run = driving(36)
    for aid in (run.gnss_velocity, run.gnss_fix):
        aid[during(run, 15, 27)] = np.nan
    for name in ("gnss_velocity", "gnss_fix"):
        outcome = fed(run, name, platform="wheeled")
        used = outcome.has(Status.GNSS_USED)
        assert not used[during(run, 18, 27)].any() and used[run.t > 29].all() and outcome.heading[-1] < 8


def test_a_north_that_fails_is_sought_again():
    """The gyro misses a turn of 2.5 rad."""
    run = driving(45, yaw=lambda t: 2 + 0.4 * np.sin(0.7 * t) + 0.5 * np.clip(t - 15, 0, 5))
    run.gyro[during(run, 15, 20), 2] -= 0.5
    outcome = fed(run, "gnss_velocity", "speed")
    assert outcome.heading[15 * RATE :].max() > 30 and outcome.heading[-1] < 8 and outcome.coverage() > 0.9


def test_a_jump_of_the_fixes_costs_nothing():
    run = driving(20)
    steady = fed(run, "gnss_fix", platform="wheeled")
    run.gnss_fix[run.t > 15, 0] += 3e-4
    jumped = fed(run, "gnss_fix", platform="wheeled")
    assert np.abs(jumped.total - steady.total).max() < 1


def test_fixes_take_over_from_a_velocity_in_ned():
    run = driving(24, yaw=lambda t: 2 + 0.2 * np.sin(1.7 * t))
    run.gnss_velocity = run.gnss_velocity[:, [1, 0, 2]]
    outcome = fed(run, "gnss_velocity", "gnss_fix", platform="wheeled")
    assert "not NED" in message(outcome, "gnss_wrong_sign") and outcome.heading[-1] < 8


def test_a_velocity_too_noisy_for_its_speed_is_left_out():
    outcome = fed(driving(4), "gnss_velocity", stddev=3.0, use_gnss=True)
    assert outcome.codes == {"gnss_noisy"} and not outcome.has(Status.GNSS_USED).any()


AIDS = [("speed", "wheel"), ("gnss_velocity", "gnss"), ("gnss_fix", "gnss"), ("heading", "heading")]
ANY_USED = Status.SPEED_USED | Status.GNSS_USED | Status.HEADING_USED


@pytest.mark.parametrize(("aid", "prefix"), AIDS)
@pytest.mark.parametrize("fault", ["late", "early", "refused"])
def test_a_reading_that_a_finding_calls_left_out_changes_nothing(aid, prefix, fault):
    run = driving(2)
    alone = fed(run, aid, late=1e6)
    if fault == "refused":
        setattr(run, aid, getattr(run, aid) + 1e4)
    outcome = fed(run, aid, late={"late": 18.05, "early": -17.95, "refused": 0.0}[fault])
    refused = 10 if prefix == "heading" else 9  # only a heading is looked at before the first sample
    words = {"late": "-18.0 s", "early": "+18.0 s", "refused": f"Skipped {refused} "}[fault]
    assert words in message(outcome, f"{prefix}_{'refused' if fault == 'refused' else 'late'}")
    assert not outcome.has(ANY_USED).any()
    np.testing.assert_array_equal(outcome.result.quat_wxyz, alone.result.quat_wxyz)


def test_an_aid_that_never_comes_or_stops_is_silent():
    run = driving(8)
    run.speed[run.t > 2] = np.nan
    assert fed(run, "speed", use_heading=True).codes == {"wheel_silent", "heading_silent"}


def test_an_outside_heading_ends_the_search_and_is_taken_afresh_after_a_jump():
    run = driving(24, speed=lambda t: 8 + 0 * t, yaw=lambda t: 2 + 0 * t)
    run.heading[run.t < 3] = np.nan
    run.heading[run.t > 7] += 1
    outcome = fed(run, "gnss_velocity", "heading", stddev=0.01)
    assert (
        outcome.yaw_stddev[run.t < 3][2 * RATE :].min() > 100 and outcome.heading[during(run, 4, 7)].max() < 1
    )
    assert outcome.heading[during(run, 7, 17)].max() < 5 and outcome.heading[-1] == pytest.approx(57.3, abs=2)


@pytest.mark.parametrize(("spoil", "code"), [(np.degrees, "unit"), (lambda yaw: np.pi / 2 - yaw, "sign")])
def test_a_heading_in_degrees_or_a_bearing(spoil, code):
    run = driving(20, speed=lambda t: 0 * t, yaw=lambda t: 2 + np.sin(0.4 * t))
    run.heading = spoil(run.heading)
    outcome = fed(run, "heading")
    assert f"heading_wrong_{code}" in outcome.codes and not outcome.has(Status.TRUE_NORTH)[-1]


def test_a_forward_axis_that_points_up_has_no_heading():
    run = moving(lambda t: euler(0 * t, -1.5), 3)
    run.heading = 0 * run.t
    assert not fed(run, "heading").has(Status.HEADING_USED).any()


def test_a_wheeled_platform_takes_the_pull_in_a_bend_for_what_it_is():
    run = driving(
        25, speed=lambda t: 6 * np.clip((t - 6) / 3, 0, 1), yaw=lambda t: 0.3 * np.logaddexp(0, t - 12)
    )
    outcome = fed(run, platform="wheeled")
    assert outcome.tilt[-1] < 2 and outcome.tilt_coverage() > 0.9  # the force leans by 10°


def test_rotor_drag_shows_a_multirotor_s_tilt_where_the_force_does_not():
    """It leans and gathers speed, until the drag balances the thrust."""
    run, velocity = moving(lambda t: euler(0 * t, 0.15 * np.clip(t - 3, 0, 1)), 15), np.zeros(3)
    for row, matrix in enumerate(run.truth.as_matrix()):
        force = -0.27 * (matrix.T @ velocity) * (1, 1, 0)
        force[2] = (9.81 - matrix[2] @ force) / matrix[2, 2]
        velocity += (matrix @ force - (0, 0, 9.81)) / RATE
        run.accel[row] = np.add(force, (0, 0, 0.5 * (-1) ** row))
    flown = fed(run, platform="multirotor")
    assert flown.rms(flown.tilt, 3) < 1 and flown.estimator.statistics()["drag_innovation_ratio"] < 1


@pytest.mark.parametrize("gap", [False, True])
def test_magnetic_north_serves_while_gnss_cannot_show_true_north(gap):
    run = driving(9, speed=lambda t: 2 + 0 * t, yaw=lambda t: 2 + 0 * t)
    run.t[6 * RATE :] += gap  # which loses the attitude, and the search with it
    outcome = fed(run, "gnss_velocity", "mag", platform="wheeled", self_calibration=False)
    assert outcome.has(Status.GNSS_USED)[-1] and not outcome.has(Status.TRUE_NORTH).any()
    assert outcome.heading[-1] < 3 and outcome.yaw_stddev[-1] < 30
