"""The position from fixes, and true north."""

import numpy as np
import positions
import pytest
import trials
from robots import RATE, Robot, degrees_apart, level, ramp, yaw_of
from scipy.signal import lfilter

from fpf_attitude import InputError, Status, estimate, smooth

BOTH = ("odometry", "gnss_fix")


@pytest.mark.parametrize("inputs", [BOTH, ("gnss_fix", "gnss_velocity"), ("gnss_fix",)])
def test_it_follows_the_fixes_from_the_first_one_and_across_the_date_line(inputs):
    robot = Robot(80, start=(0.5, -179.99999))
    result = robot.run(*inputs, fix_stddev=0.02)
    assert np.nanmax(robot.gnss_fix[:, 1]) > 0
    np.testing.assert_allclose(result.origin, robot.datum, atol=1e-6)
    assert robot.misses(result)[RATE:].max() < 0.7 and robot.misses(result)[40 * RATE :].max() < 0.2
    assert robot.inside_3_sigma(result)[RATE:].mean() > 0.95


def test_a_datum_holds_from_day_to_day():
    robot = Robot(5)
    result = robot.run(*BOTH, datum=(0.499, 20.002, 10.0))
    np.testing.assert_allclose(result.position[-1], (-222.63, 110.57, 20.0), atol=0.1)
    assert result.origin.tolist() == [0.499, 20.002, 10.0]
    with pytest.raises(InputError, match="datum must begin with a latitude"):
        robot.run(*BOTH, datum=(120.0, 37.0, 0.0))


def test_a_datum_that_is_far_from_the_fixes_is_pointed_out():
    findings = Robot(5).run(*BOTH, datum=(20.0, 0.5, 0.0)).findings
    assert [each.code for each in findings if "km from" in each.message] == ["datum"]


def test_the_antennas_place_is_allowed_for():
    robot = Robot(80, imu=0.5 - 0.2j, antenna=-0.7 + 0.4j)
    places = {"imu_position": (0.5, -0.2, 0), "antenna_position": (-1.2, 0.6, 0)}
    result = robot.run(*BOTH, fix_stddev=0.02, datum=robot.datum, **places)
    assert robot.misses(result)[40 * RATE :].max() < 0.15
    assert robot.inside_3_sigma(result)[RATE:].mean() > 0.95


def test_it_coasts_through_an_outage_and_takes_the_fixes_back():
    robot = Robot(130, turn_rate=lambda t: 0.3 * np.sin(0.25 * t) * (ramp(t, 12) - ramp(t, 55)))
    robot.gnss_fix[robot.between(60, 120)] = np.nan
    result, last = robot.run(*BOTH, fix_stddev=0.02, datum=robot.datum), 120 * RATE - 1
    assert robot.misses(result)[last] < 0.015 * 90 + 1 and robot.inside_3_sigma(result)[RATE:].mean() > 0.99
    assert robot.misses(result)[122 * RATE :].max() < 0.15
    variances, axes = np.linalg.eigh(result.position_covariance[last, :2, :2])
    # The heading's part lies across the way.
    assert abs((level(axes[:, 1]) / robot.forward[last]).imag) > 0.95
    assert variances[1] > 9 * result.position_covariance[59 * RATE, 0, 0]


def test_it_goes_on_through_an_outage_so_long_that_north_is_in_doubt():
    robot = Robot(900)
    robot.gnss_fix[robot.between(60)] = np.nan
    robot.odometry[:, 3] = np.nan
    result = robot.run(*BOTH)
    assert result.covariance[-1, 2, 2] > np.radians(15) ** 2 and robot.inside_3_sigma(result)[RATE:].all()
    assert robot.misses(result)[-1] < 0.1 * abs(robot.place[-1])


@pytest.mark.parametrize("source", ["gnss_fix", "heading"])
def test_smoothing_carries_a_late_north_back_to_the_start(source):
    robot = Robot(150)
    getattr(robot, source)[robot.between(0, 80)] = np.nan
    result = smooth(**robot.arrays("odometry", source))
    assert degrees_apart(yaw_of(result.quat_wxyz), robot.yaw).max() < 5


def test_smoothing_leaves_no_jump_at_the_end_of_an_outage():
    robot = Robot(130)
    robot.gnss_fix[robot.between(60, 120)] = np.nan
    robot.odometry[robot.between(60, 120), 0] *= 1.04
    filtered, smoothed = (method(**robot.arrays(*BOTH), datum=robot.datum) for method in (estimate, smooth))
    assert np.nanmax(robot.misses(smoothed)) < 0.5 * np.nanmax(robot.misses(filtered))
    assert np.nanmax(np.abs(np.diff(level(smoothed.position)))) < 0.1


@pytest.mark.parametrize("inputs", [BOTH, ("gnss_fix", "gnss_velocity"), ("gnss_fix", "heading")])
@pytest.mark.parametrize("stated", [0.02, np.nan])
def test_fixes_that_wander_by_more_than_they_state_do_not_make_it_overconfident(inputs, stated):
    inside = []
    for seed in range(4):
        robot, kept = Robot(250, seed=seed), np.exp(-1 / RATE / 100)
        steps = level(np.random.default_rng(seed).normal(0, 1.5 * np.sqrt(1 - kept**2), (len(robot.t), 2)))
        robot.gnss_fix = robot.fixes(lfilter([1], [1, -kept], steps))
        result = robot.run(*inputs, fix_stddev=stated, datum=robot.datum)
        inside.append(robot.inside_3_sigma(result)[30 * RATE :].mean())
    assert np.mean(inside) > 0.95


def test_sound_rtk_fixes_give_a_small_variance():
    result = Robot(120).run(*BOTH, "gnss_velocity", fix_stddev=0.02)
    assert result.position_covariance[-1, 0, 0] < 0.5**2


@pytest.mark.parametrize("seconds", [0.1, 20])
def test_a_wrong_first_fix_is_not_the_origin(seconds):
    robot = Robot(100, lambda t: 1.5 * ramp(t, 40), lambda t: 0.0)
    robot.gnss_fix[robot.between(0, seconds), :2] += (3.0, 4.0)
    result = robot.run(*BOTH)
    np.testing.assert_allclose(result.origin, robot.datum, atol=1e-6)
    assert robot.misses(result)[-1] < 0.5


def test_a_brief_jump_is_held_off_and_a_lasting_one_is_followed():
    robot = Robot(140)
    offset = 20.0 * (robot.between(60, 65) | robot.between(100))
    robot.gnss_fix = robot.fixes(offset)
    result = robot.run(*BOTH, fix_stddev=0.02, datum=robot.datum)
    assert robot.misses(result)[robot.between(30, 100)].max() < 0.5
    assert result.position_covariance[104 * RATE, 0, 0] > 5**2  # either may be right
    assert abs(level(result.position[-1]) - robot.place[-1] - 20) < 0.5
    robot.assert_odom_never_jumps(result)


@pytest.mark.parametrize("start", [(0.5, 20.0), (0.73, -61.4), (-0.21, 103.7)])
def test_a_frozen_receiver_is_blamed_and_not_followed(start):
    robot = Robot(130, start=start)
    robot.gnss_fix[robot.between(60, 120)] = robot.gnss_fix[60 * RATE] + robot.gnss_at[: 60 * RATE, None]
    result = robot.run(*BOTH, fix_stddev=0.02)
    assert [each.code for each in result.findings if each.level != "info"] == ["gnss_stuck"]
    assert robot.misses(result)[RATE:].max() < 5 and robot.inside_3_sigma(result)[70 * RATE :].all()


def test_a_climb_that_only_the_fixes_show_is_followed():
    robot = Robot(70, lambda t: 0.0, lambda t: 0.0)
    climb = 3.0 * (ramp(robot.t, 10) - ramp(robot.t, 40))
    height = np.cumsum(climb) / RATE
    robot.accel[:, 2] += np.gradient(climb, robot.t)
    robot.gnss_fix[:, 2] += height
    result = robot.run("gnss_fix", platform="multirotor")
    assert np.abs(result.position[RATE:, 2] - height[RATE:]).max() < 1.0
    assert result.odom_position[-1, 2] == pytest.approx(90, abs=3)
    assert result.velocity[30 * RATE, 2] == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("inputs", [BOTH, ("gnss_fix", "gnss_velocity")])
def test_fixes_that_are_on_time_are_not_run_ahead_of_at_a_steady_speed(inputs):
    robot = Robot(60, lambda t: 20.0, lambda t: 0.02 * np.sin(0.1 * t))
    result = robot.run(*inputs, fix_stddev=0.02, datum=robot.datum)
    assert np.median(robot.misses(result)[RATE:]) < 0.3 and robot.inside_3_sigma(result)[RATE:].mean() > 0.95


@pytest.mark.parametrize("method", [estimate, smooth])
def test_a_long_gap_in_all_the_data_spoils_neither_side_of_it(method):
    robot = Robot(110)
    kept = ~robot.between(50, 80)
    result = method(**{name: each[kept] for name, each in robot.arrays(*BOTH).items()}, datum=robot.datum)
    misses, t = np.abs(level(result.position) - robot.place[kept]), robot.t[kept]
    assert misses[(t > 20) & ((t < 50) | (t > 95))].max() < 0.5


def test_a_wrong_first_height_is_not_the_origins():
    robot = Robot(20)
    robot.gnss_fix[:RATE, 2] += 3000
    result = robot.run(*BOTH)
    assert result.origin[2] == 30 and abs(result.position[-1, 2]) < 0.5


def test_fixes_with_no_height_give_a_level_position_and_say_so():
    robot = Robot(30)
    robot.gnss_fix[:, 2] = np.nan
    result = robot.run(*BOTH)
    assert robot.misses(result)[-1] < 0.5 and abs(result.position[-1, 2]) < 1
    assert result.position_covariance[-1, 2, 2] > 50**2


def test_outages_on_real_drives(shared_data):
    drive = positions.drives_of(shared_data, "kitti")[2]
    miss, way, squared = positions.outages(drive, ["gnss_fix"]).T
    assert np.median(miss) < 0.015 * np.median(way) + 1 and np.mean(squared < trials.LEVEL_3_SIGMA) >= 0.9


CALIFORNIA, DECLINATION = (37.4, -122.1), np.radians(12.7)


def standing_in_california():
    return Robot(4, lambda t: 0.0, lambda t: 0.0, declination=DECLINATION, start=CALIFORNIA)


def yaw_errors(robot, result):
    return degrees_apart(yaw_of(result.quat_wxyz), robot.yaw)


@pytest.mark.parametrize("method", [estimate, smooth])
def test_north_is_true_from_the_first_sample_by_a_fix_a_datum_or_a_calibration(method):
    robot = standing_in_california()
    by_fix = method(**robot.arrays("mag", "gnss_fix"))
    by_datum = method(**robot.arrays("mag"), datum=robot.datum)
    next_start = method(**robot.arrays("mag"), **by_fix.calibration)
    assert max(yaw_errors(robot, each).max() for each in (by_fix, by_datum, next_start)) < 2
    assert yaw_errors(robot, method(**robot.arrays("mag"))).min() > 10


def test_a_first_fix_that_comes_late_turns_the_yaw_at_once_and_not_odom():
    robot = standing_in_california()
    robot.gnss_fix[: 2 * RATE] = np.nan
    result = robot.run("mag", *BOTH, local_declination=-0.2)
    assert yaw_errors(robot, result)[2 * RATE - 1] > 20 and yaw_errors(robot, result)[2 * RATE :].max() < 2
    robot.assert_odom_never_jumps(result)


@pytest.mark.parametrize("given", [0.0, 0.1])
def test_a_declination_that_is_set_wins_and_is_pointed_out(given):
    robot = standing_in_california()
    result = robot.run("mag", "gnss_fix", declination=given)
    assert yaw_errors(robot, result)[-1] == pytest.approx(np.degrees(DECLINATION - given), abs=1)
    assert "has 13° here" in next(each.message for each in result.findings if each.code == "declination")


@pytest.mark.parametrize("method", [estimate, smooth])
@pytest.mark.parametrize("inputs", [("gnss_fix", "gnss_velocity"), (*BOTH, "mag")])
def test_a_sure_initial_orientation_is_believed_with_gnss(method, inputs):
    robot = Robot(7, declination=1.0)
    given = {"initial_orientation_wxyz": (np.cos(1), 0, 0, np.sin(1)), "initial_stddev": 0.02}
    result = method(**robot.arrays(*inputs), **given)
    assert yaw_errors(robot, result).max() < 2 and result.covariance[-1, 2, 2] < np.radians(10) ** 2
    assert result.status[-1] & Status.TRUE_NORTH


@pytest.mark.parametrize("inputs", [BOTH, ("gnss_velocity",), ("odometry", "gnss_velocity")])
@pytest.mark.parametrize("error", [0.5, 1.6, 3.1])
def test_one_that_is_wrong_gives_way_to_gnss(inputs, error):
    robot, half = Robot(120), (2 + error) / 2
    result = robot.run(
        *inputs, initial_orientation_wxyz=(np.cos(half), 0, 0, np.sin(half)), initial_stddev=0.02
    )
    assert yaw_errors(robot, result)[-1] < 10
