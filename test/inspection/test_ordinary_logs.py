"""Logs as drivers and loggers really write them, and recordings of things that do not roll."""

from pathlib import Path

import numpy as np
import pytest
from robots import Robot, ramp
from synthetic import GRAVITY, euler, sense, swaying

from fpf_attitude import Estimator, estimate
from fpf_attitude.inspection.blockwise import results_in_blocks
from fpf_attitude.inspection.calibration.rest import measure_gyro_at_rest
from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import read_parameter_file


def faults(samples):
    findings = check_recording(samples, Settings(use_mag=False))
    return {each.code: each for each in findings if each.level in ("warning", "error")}


def calibrated(cli, arrays):
    np.savez("in.npz", **arrays)
    return cli("calibrate", "in.npz", "-o", "out.yaml").out, read_parameter_file(Path("out.yaml"))


@pytest.mark.parametrize(("per_radian", "unit"), [(1e3, "mrad/s"), (np.degrees(1e3), "mdeg/s")])
def test_thousandths_are_named_and_degrees_are_not_offered(per_radian, unit):
    stream = sense(lambda t: swaying(0.3 * t), 40, noisy=True, rate=20)
    stream.gyro, stream.accel = stream.gyro * per_radian, stream.accel / 9.81e-3
    found = faults(stream.samples())
    assert "--accel-unit mg" in found["accel_scale"].message
    assert f"--gyro-unit {unit}" in found["gyro_unit"].message and "gyro_in_degrees" not in found


def test_a_level_robot_in_degrees_is_offered_them():
    robot = Robot(60, turn_rate=lambda t: 0.6 * (t % 12 > 9))
    robot.gyro = np.degrees(robot.gyro)
    assert [each.remedy for each in faults(robot.samples()).values()] == [{"gyro_unit": "deg/s"}]


@pytest.mark.parametrize(("factor", "shaking", "by_node"), [(2, 0, True), (2, 6, False), (0.5, 6, False)])
def test_a_wrong_range_is_named_although_the_sensor_never_rests(factor, shaking, by_node):
    stream = sense(swaying, 20, noisy=True, rate=50)
    stream.accel = factor * (stream.accel + shaking * np.sin(np.outer(stream.t, (7, 9, 11))))
    assert f"about {9.81 * factor:.3g}"[:-1] in faults(stream.samples())["accel_scale"].message
    if by_node:
        with pytest.warns(UserWarning, match="where gravity gives"):
            estimate(stream.t, stream.gyro, stream.accel)


@pytest.mark.parametrize("absent", [0.0, np.nan])
@pytest.mark.parametrize("pattern", ["ga", "aggg", "aag"])
def test_sensors_that_take_turns_are_paired(cli, pattern, absent):
    stream = sense(swaying, 15, noisy=True, rate=200)
    is_accel = np.resize([letter == "a" for letter in pattern], len(stream.t))
    stream.gyro[is_accel], stream.accel[~is_accel] = absent, absent
    result = estimate(stream.t, stream.gyro, stream.accel)
    error = to_rotation(result.quat_wxyz[-200:]) * stream.truth[-200:].inv()
    assert np.degrees(error.magnitude().max()) < 2 and not result.findings
    table = np.column_stack([stream.t, stream.gyro, stream.accel])
    np.savetxt("in.csv", table, delimiter=",", header="t,gx,gy,gz,ax,ay,az", comments="")
    said = cli("check", "in.csv").out
    assert "0 error(s), 0 warning(s)" in said and "axes agree" in said


def test_a_simulator_s_exact_zeros_are_readings():
    """It rests, falls, and rests again."""
    t = np.arange(300) / 100
    accel = np.outer((t < 1) | (t >= 1.5), GRAVITY)
    estimator = Estimator(use_mag=False)
    for stamp, force in zip(t, accel, strict=True):
        estimator.update(stamp, (0, 0, 0), force)
    assert (estimator.statistics()["refused_accel"], estimator.statistics()["gaps"]) == (50, 0)


@pytest.mark.parametrize("turns", [1.5, 3])
def test_a_crash_does_not_make_a_flight_s_axes_wrong(turns):
    def flight(t):
        flying = ramp(t, 2) - ramp(t, 46)
        roll = 0.3 * flying * np.sin(0.53 * t) + 2 * np.pi * turns * ramp(t, 50, 0.8)
        return euler(0 * t, 0.4 * flying * np.sin(0.7 * t), roll)

    stream = sense(flight, 65, noisy=True, rate=50)
    in_flight = stream.t < 50
    stream.accel[in_flight] += (GRAVITY - stream.truth.apply(GRAVITY, inverse=True))[in_flight]
    assert "error" not in [each.level for each in faults(stream.samples()).values()]


def test_a_short_rest_before_a_long_smooth_drive_is_found():
    robot = Robot(200)
    rest = measure_gyro_at_rest(usable_readings(robot.samples(), Settings()))
    assert rest.seconds == pytest.approx(8, abs=0.6)
    np.testing.assert_allclose(rest.bias, robot.bias, atol=2e-4)


@pytest.mark.parametrize("reading", [0.0, np.nan, 1e-5])
def test_a_field_that_is_only_a_placeholder_is_turned_off(cli, reading):
    robot = Robot(20)
    robot.mag[:] = reading
    assert calibrated(cli, robot.arrays("mag"))[1]["use_mag"] is False


def test_fixes_that_wander_teach_no_wheel_scale(cli):
    robot = Robot(150, speed=lambda t: 0.4 * (ramp(t % 15, 3, 0.7) - ramp(t % 15, 14, 0.7)))
    steps = np.random.default_rng(0).normal(0, 0.05, (2, len(robot.t)))
    robot.gnss_fix = robot.fixes(np.cumsum(steps[0] + 1j * steps[1]))
    values = calibrated(cli, robot.arrays("odometry", "gnss_fix"))[1]
    assert values["use_wheel_speed"] and values.get("wheel_scale", 1) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("roll", "hertz", "begins", "platform"),
    [(0.0, 0.0, 0, "wheeled"), (0.01, 0.3, -9, None), (0.06, 0.3, -9, None), (0.015, 2.0, 8, None)],
    ids=["car", "calm water", "waves", "legs"],
)
def test_only_what_rests_and_rides_steadily_is_called_wheeled(cli, roll, hertz, begins, platform):
    robot = Robot(90, speed=lambda t: 4 * ramp(t, 8, 4) * (1 + 0.3 * np.sin(0.4 * t)))
    angle = roll * ramp(robot.t, begins) * np.sin(2 * np.pi * hertz * robot.t)
    leaning = euler(0 * angle, 0, angle)
    robot.accel, robot.gyro = (leaning.apply(each, inverse=True) for each in (robot.accel, robot.gyro))
    robot.gyro[:, 0] += np.gradient(angle, robot.t)
    said, values = calibrated(cli, robot.arrays("gnss_velocity"))
    assert "mounting_wxyz" in values and values.get("platform") == platform
    assert platform or "wheel" not in said


@pytest.mark.parametrize("name", ["platforms/simulated/boat.npz", "robots/icub_walking.npz"])
def test_boats_and_legs_are_asked_for_nothing_that_they_cannot_do(cli, shared_data, name):
    said = cli("calibrate", shared_data / name, "-o", "out.yaml").out
    assert "(normal: up to 5 °/s)" in said and "far from normal" not in said
    assert not [word for word in ("wheel", "still", "of rest", "brake", "driv", "each axis") if word in said]


@pytest.mark.parametrize(("bias", "is_far"), [(0.02, False), (0.2, True)])
def test_a_figure_that_is_far_from_normal_is_called_that(cli, bias, is_far):
    lines = calibrated(cli, Robot(6, bias=bias).arrays())[0].splitlines()
    after_bias = lines[next(row for row, line in enumerate(lines) if line.startswith("  bias")) + 1]
    assert ("far from normal" in after_bias) == is_far


def test_a_run_in_blocks_is_the_whole_run():
    robot, inputs = Robot(200), ("mag", "odometry", "gnss_fix")
    blocks = [each.quat_wxyz for each in results_in_blocks(robot.estimator(*inputs), robot.samples(*inputs))]
    assert len(blocks) > 1
    np.testing.assert_array_equal(np.concatenate(blocks), robot.run(*inputs).quat_wxyz)
