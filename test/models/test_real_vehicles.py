"""The accuracy reached on real vehicles and raw phones. Angles are in degrees."""

from types import SimpleNamespace

import numpy as np
import pytest
from outcomes import Outcome

from fpf_attitude import Estimator, smooth
from fpf_attitude.recordings.opening import open_recording
from fpf_attitude.recordings.recording import ReadOptions
from fpf_attitude.simulation.faults import with_fault

pytestmark = pytest.mark.long


def load(folder, name):
    with np.load(folder / f"{name}.npz") as arrays:
        return SimpleNamespace(**{key: arrays[key].astype(float) for key in arrays})


def rms(outcome, errors, after):
    return np.sqrt(np.nanmean(errors[outcome.t > after] ** 2))


def test_iron_that_turns_the_field_backwards_for_an_arc_leaves_no_finding_and_no_doubt(shared_data):
    bag = open_recording(
        shared_data / "bags/phidgets_upside_down/phidgets_imu_upside_down.bag", ReadOptions()
    )
    result = Estimator().process(bag.load().samples)
    assert not [finding for finding in result.findings if "wrong_sign" in finding.code]
    assert np.degrees(np.sqrt(result.covariance[-1, 2, 2])) < 15


@pytest.mark.parametrize(
    ("name", "inputs", "settings", "limit"),
    [
        ("car_town", (), {}, 2.5),
        ("car_town", ("speed",), {}, 0.5),
        ("car_highway", ("speed",), {}, 1.2),
        ("car_hills", (), {"platform": "wheeled"}, 2.9),
        ("car_hills", ("gnss_velocity",), {}, 0.7),
        ("car_hills", ("gnss_fix",), {}, 0.7),
        ("drone_11", (), {"platform": "multirotor"}, 3.6),
        ("drone_11", ("gnss_velocity",), {}, 1.5),
        ("husky_ice0", (), {}, 0.3),
    ],
)
def test_inclination(shared_data, name, inputs, settings, limit):
    outcome = Outcome(load(shared_data / "vehicles", name), *inputs, **settings)
    assert rms(outcome, outcome.tilt, 5) < limit


def test_a_car_that_starts_on_the_move_keeps_the_gyro_s_heading(shared_data):
    run = load(shared_data / "vehicles", "car_town")
    result = Outcome(run, rows=slice(9000, 12_000)).result
    assert np.degrees(np.abs(result.gyro_bias[:, 2]).max()) < 0.1  # the gyro is of tactical grade


@pytest.mark.parametrize("name", ["nexus5_nodist_swinging", "iphone5_dist_backpocket"])
def test_a_raw_phone(shared_data, name):
    run = load(shared_data / "raw_phones", name)
    causal, smoothed = Outcome(run, "mag"), Outcome(run, "mag", method=smooth)
    assert rms(causal, causal.total, 30) < 5 and rms(causal, causal.tilt, 30) < 1.6
    assert rms(smoothed, smoothed.total, 0) < 4


@pytest.mark.parametrize("name", ["car_town", "kitti_0930_0018"])
@pytest.mark.parametrize(
    ("fault", "span", "code"),
    [
        ("velocity_frozen", 40, "gnss_stuck"),
        ("wheels_slip", 40, "wheel_"),
        ("imu_turned", None, "mounting_wrong"),
    ],
)
def test_a_fault_in_a_real_drive(shared_data, name, fault, span, code):
    arrays = vars(load(shared_data / "vehicles", name))
    first = np.searchsorted(arrays["t"] - arrays["t"][0], 500 * (name == "car_town"))
    rows = (arrays["t"] >= arrays["t"][first]) & (arrays["t"] < arrays["t"][first] + 140)
    arrays = {key: value[rows] for key, value in arrays.items()}
    run = SimpleNamespace(**with_fault(arrays, fault, *(80, 80 + span) if span else ()))
    outcome = Outcome(run, "speed", "gnss_velocity")
    assert any(each.startswith(code) for each in outcome.codes) and outcome.coverage(30) > 0.9


@pytest.mark.parametrize("name", ["fpf", "iekf"])
@pytest.mark.parametrize("aid", ["gnss_velocity", "gnss_fix"])
def test_the_heading_s_sigma_is_true_on_a_straight_road(shared_data, name, aid):
    outcome = Outcome(load(shared_data / "vehicles", "car_highway"), aid, filter=name)
    assert np.mean(~(outcome.heading > 3 * outcome.yaw_stddev)) > 0.9


@pytest.mark.parametrize("start", [5, 7.5, 26, 27, 28, 33.5])
def test_wheels_and_gnss_that_begin_together_at_speed(shared_data, start):
    run = load(shared_data / "vehicles", "car_highway")
    outcome = Outcome(run, "speed", "gnss_velocity", rows=run.t - run.t[0] >= start)
    assert rms(outcome, outcome.heading, 15) < 3 and "mounting_wrong" not in outcome.codes


def test_a_slow_robot_s_wheel_scale_does_not_creep_from_run_to_run(shared_data):
    """GNSS puts it at 0.98."""
    bag = open_recording(shared_data / "bags/robot_localization/test1.bag", ReadOptions(use_wheel_speed=True))
    samples, saved = bag.load().samples, {}
    for _ in range(2):
        estimator = Estimator(**saved, use_mag=False, mounting_wxyz=(0.5, 0.5, -0.5, -0.5))
        saved = estimator.process(samples).calibration
        assert saved["wheel_scale"] == pytest.approx(0.98, abs=0.05)
