"""One input lies: it is named, left out and undone, and nothing of it is saved. Angles are in degrees."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from short_runs import RATE, driving, fed, moving
from synthetic import after_rest, euler, tumbling

from fpf_attitude import Estimator, Status
from fpf_attitude.estimator import calibration_report
from fpf_attitude.simulation.aids import Heading
from fpf_attitude.simulation.faults import with_fault
from fpf_attitude.simulation.sensors import simulate

WHEELS_AND_GNSS = ("speed", "gnss_velocity")
QUARTER_TURN = (0.5**0.5, 0, 0, 0.5**0.5)


def drive(seconds):
    """It rests for 4 s, and then weaves."""

    def going(t):
        return np.clip((t - 4) / 4, 0, 1)

    return driving(
        seconds, lambda t: going(t) * (8 + 2 * np.sin(t)), lambda t: 2 + going(t) * np.sin(0.4 * t)
    )


def spoilt(run, fault, *times):
    arrays = {name: value for name, value in vars(run).items() if isinstance(value, np.ndarray)}
    return SimpleNamespace(**with_fault(arrays, fault, *times))


def finding(outcome, code):
    (found,) = (each for each in outcome.result.findings if each.code == code)
    return found


def cure(outcome, code):
    """The finding's remedy, which its message names too."""
    found = finding(outcome, code)
    assert all(f"{name}:=" in found.message for name in found.remedy)
    return found.remedy


def assert_unspoilt(calibration):
    assert calibration.get("wheel_scale", 1) == pytest.approx(1, abs=0.1)
    assert np.abs(calibration.get("mounting_error", 0)).max() < np.radians(5)
    assert np.abs(np.subtract(calibration["gyro_matrix"], np.eye(3).ravel())).max() < 0.02
    assert (
        np.abs(calibration["accel_bias"]).max() < 0.3
        and np.abs(calibration["initial_gyro_bias"]).max() < 0.01
    )


@pytest.mark.parametrize(
    ("fault", "inputs", "code", "flag"),
    [
        ("wheels_slip", WHEELS_AND_GNSS, "wheel_disagrees", Status.SPEED_USED),
        ("velocity_frozen", WHEELS_AND_GNSS, "gnss_stuck", Status.GNSS_USED),
        ("fixes_drift", ("speed", "gnss_fix"), "gnss_disagrees", Status.GNSS_USED),
        ("heading_across", (*WHEELS_AND_GNSS, "heading"), "heading_offset", Status.HEADING_USED),
    ],
)
def test_a_passing_fault_is_left_out_and_its_input_taken_back(fault, inputs, code, flag):
    outcome = fed(spoilt(drive(60), fault, 25, 37), *inputs)
    assert outcome.codes == {code} and not finding(outcome, code).active
    assert not outcome.has(flag)[32 * RATE : 37 * RATE].any() and outcome.has(flag)[-1]
    assert outcome.coverage(10) > 0.9 and outcome.total[-1] < 2
    assert_unspoilt(outcome.result.calibration)


@pytest.mark.parametrize(
    ("fault", "inputs", "code", "right", "within"),
    [
        ("imu_turned", WHEELS_AND_GNSS, "mounting_wrong", QUARTER_TURN, 0.06),
        ("imu_turned", ("speed",), "mounting_wrong", QUARTER_TURN, 0.06),
        ("heading_across", (*WHEELS_AND_GNSS, "heading"), "heading_offset", -np.pi / 2, 0.1),
        ("wheels_in_kmh", WHEELS_AND_GNSS, "wheel_wrong_unit", 1 / 3.6, 0.03),
        ("gyro_reversed", (*WHEELS_AND_GNSS, "heading"), "gyro_wrong_sign", "x,y,-z", None),
    ],
)
def test_a_steady_offset_comes_with_the_setting_that_cures_it(fault, inputs, code, right, within):
    run = spoilt(drive(28), fault)
    outcome = fed(run, *inputs)
    setting = cure(outcome, code)
    assert [*setting.values()] == [pytest.approx(right, abs=within) if within else right]
    assert finding(outcome, code).active
    assert_unspoilt(outcome.result.calibration)
    cured = fed(run, *inputs, **setting)
    assert cured.codes == set() and cured.tilt[-1] < 2


def test_where_the_data_cannot_decide_both_are_named_and_covered():
    for glitch in "heading", "gyro":
        run = drive(30)
        if glitch == "heading":
            run.heading[run.t > 20] += 1
        else:
            run.gyro[20 * RATE : 21 * RATE, 2] -= 1
        outcome = fed(run, "heading", stddev=0.01)
        assert outcome.codes == {"heading_disagrees", "gyro_disagrees"}
        assert re.search(r"differs by 5\d° from the gyro's", finding(outcome, "gyro_disagrees").message)
        assert outcome.coverage(24) == 1 and outcome.yaw_stddev[-1] > 20


def test_a_bias_that_jumps_is_the_gyro_s_fault_and_is_learnt():
    run = drive(70)
    run.gyro[run.t > 20, 2] += 0.06
    outcome = fed(run, *WHEELS_AND_GNSS)
    assert "gyro_disagrees" in outcome.codes and outcome.coverage(28) > 0.95  # it takes 8 s to show
    assert outcome.heading[-1] < 8 and outcome.result.gyro_bias[-1, 2] == pytest.approx(0.06, abs=0.02)


def test_a_parameter_far_beyond_its_prior_is_a_fault():
    run = drive(25)
    tipped = Rotation.from_rotvec((0, 0.6, 0))
    run.gyro, run.accel = tipped.inv().apply(run.gyro), tipped.inv().apply(run.accel)
    outcome = fed(run, "speed")
    assert "mounting_error had to reach" in finding(outcome, "mounting_wrong").message
    assert not outcome.has(Status.SPEED_USED)[-1]
    assert_unspoilt(outcome.result.calibration)


def test_a_field_that_turns_the_other_way_is_not_explained_by_iron():
    run = moving(after_rest(lambda t: euler(0.4 * t), 3), 25)
    run.gyro[:, 2] *= -1
    outcome = fed(run, "mag")
    assert {"gyro_wrong_sign", "mag_wrong_sign"} <= outcome.codes and outcome.yaw_stddev[-1] > 100
    assert outcome.result.calibration["mag_bias_x"] == 0


def circling_with_iron(seconds, bearing):
    """The hard iron is twice the field's level part."""
    run = moving(after_rest(lambda t: euler(0.4 * t), 3), seconds)
    run.mag += 40e-6 * np.array([np.cos(bearing), np.sin(bearing), 0.3])
    return run


@pytest.mark.parametrize("bearing", [0, 1.5, 3, 4.5])
@pytest.mark.parametrize(("sensor", "axis"), [("gyro", 2), ("mag", 1)])
def test_iron_does_not_hide_a_wrong_sign(sensor, axis, bearing):
    run = circling_with_iron(45, bearing)
    getattr(run, sensor)[:, axis] *= -1
    outcome = fed(run, "mag")
    assert "iron can look" not in finding(outcome, "mag_wrong_sign").message
    assert outcome.yaw_stddev[-1] > 60 and outcome.result.calibration["mag_bias_x"] == 0


@pytest.mark.parametrize("bearing", [0, 1.5, 3, 4.5])
def test_strong_iron_is_no_wrong_sign(bearing):
    outcome = fed(circling_with_iron(45, bearing), "mag")
    assert not any("wrong_sign" in code for code in outcome.codes)
    assert outcome.yaw_stddev[-1] < 15 and outcome.heading[-1] < 5


def test_a_field_that_points_away_from_true_north_is_named_and_does_no_harm():
    run = drive(28)
    run.mag = Rotation.from_rotvec((0, 0, 2)).apply(run.mag)
    outcome = fed(run, *WHEELS_AND_GNSS, "mag", self_calibration=False)
    assert outcome.codes == {"mag_disagrees"} and outcome.heading[-1] < 3


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_gyro_that_sticks_leaves_the_tilt_to_the_accelerometer(noise):
    run = moving(after_rest(tumbling, 2), 20)
    run.gyro[10 * RATE : 13 * RATE] = 0.15 + np.random.default_rng(0).normal(0, noise, (3 * RATE, 3))
    outcome = fed(run)
    assert "gyro_stuck" in outcome.codes and outcome.tilt[-1] < 2
    assert outcome.tilt_coverage(12) > 0.9 and outcome.heading[-1] < 3 * outcome.yaw_stddev[-1]


def test_north_is_not_claimed_from_a_velocity_that_only_wanders():
    run = driving(25, speed=lambda t: 0 * t, yaw=lambda t: 2 + 0 * t)
    run.accel += np.random.default_rng(0).normal(0, 0.3, run.accel.shape)
    outcome = fed(spoilt(run, "velocity_wanders"), "gnss_velocity")
    assert not outcome.has(Status.TRUE_NORTH).any() and outcome.yaw_stddev[2 * RATE :].min() > 100


def test_the_vehicle_s_calibration_holds_only_with_its_mounting():
    run = drive(30)
    run.speed *= 1.1
    saved = fed(run, "speed").result.calibration
    assert saved["wheel_scale"] < 0.95 and saved["calibrated_mounting_wxyz"] == (1, 0, 0, 0)

    def scale(estimator):
        for row in range(2 * RATE):
            estimator.update_speed(run.t[row], 0.0)
            estimator.update(run.t[row], run.gyro[row], run.accel[row])
        (part,) = (each for each in calibration_report(estimator) if each.name == "wheel scale")
        return 1 + float(part.value.split()[0]) / 100, [each.code for each in estimator.findings()]

    saved |= {"filter": "iekf", "use_mag": False}
    turned, turned_back = Estimator(**saved), Estimator(**saved, mounting_wxyz=QUARTER_TURN)
    turned.retune(mounting_wxyz=QUARTER_TURN)  # as /tf_static does
    turned_back.retune(mounting_wxyz=(-1, 0, 0, 0))
    assert scale(turned) == (pytest.approx(1, abs=1e-3), ["calibration_remounted"])
    assert scale(turned_back) == (pytest.approx(saved["wheel_scale"], abs=1e-3), [])
    in_kmh = Estimator(**saved | {"wheel_scale": 0.28}, mounting_wxyz=QUARTER_TURN)
    assert scale(in_kmh)[0] == pytest.approx(0.28, abs=1e-3)


def test_a_mounting_that_is_mended_while_it_runs_is_tried_at_once():
    run = spoilt(drive(30), "imu_turned")
    first = SimpleNamespace(**{name: value[: 20 * RATE] for name, value in vars(run).items()})
    estimator = fed(first, "speed").estimator
    assert Status.SPEED_USED not in estimator.status
    estimator.retune(mounting_wxyz=QUARTER_TURN)
    for row in range(20 * RATE, 24 * RATE):
        if np.isfinite(run.speed[row]):
            estimator.update_speed(run.t[row], run.speed[row])
        estimator.update(run.t[row], run.gyro[row], run.accel[row])
    assert Status.SPEED_USED in estimator.status and not any(each.active for each in estimator.findings())


@pytest.mark.parametrize("inputs", [WHEELS_AND_GNSS, (*WHEELS_AND_GNSS, "heading")])
def test_a_spin_on_the_spot_shows_no_course(inputs):
    def yaw(t):
        return 2 + 1.5 * np.logaddexp(0, 4 * (t - 5)) / 4

    run = driving(40, speed=lambda t: 0 * t, yaw=yaw)
    run.heading %= 2 * np.pi
    antenna = euler(yaw(run.t)).apply((0.4, 0, 0))
    run.gnss_velocity += np.gradient(antenna, run.t, axis=0)
    outcome = fed(run, *inputs)
    assert outcome.codes == set() and outcome.coverage(10) > 0.9


def test_a_magnet_that_takes_the_field_through_a_whole_turn_is_no_fault():
    run = drive(50)
    run.mag = euler(2 * np.pi * np.clip((run.t - 25) / 5, 0, 1)).apply(run.mag)
    outcome = fed(run, "mag", "heading", stddev=0.01)
    assert not any("disagrees" in code for code in outcome.codes) and outcome.yaw_stddev[-1] < 3


def test_braking_to_a_halt_is_no_stuck_gyro():
    assert fed(simulate("car", RATE, seed=6, heading=Heading()), "heading").codes == set()


@pytest.mark.parametrize("until", [np.inf, 140], ids=["for good", "and back"])
def test_a_field_that_steps_away_from_the_gyro_is_named_and_covered(until):
    run = simulate("handheld", RATE, 200, magnets=False)
    rows = (run.t > 100) & (run.t < until)
    truth = Rotation.from_quat(np.roll(run.quat_wxyz[rows], -1, axis=1))
    run.mag[rows] = (truth.inv() * Rotation.from_rotvec((0, 0, 2)) * truth).apply(run.mag[rows])
    outcome = fed(run, "mag")
    assert "mag_disagrees" in outcome.codes and outcome.coverage(105) > 0.95
    assert (outcome.yaw_stddev[-1] < 15) == (until < run.t[-1])
