"""The promises of docs/integrity.md, by the benchmark's own checks: on a few seeds, and for named faults."""

import dataclasses

import numpy as np
import pytest
from missions import Fault, draw_mission, with_fault
from scipy.spatial.transform import Rotation

from fpf_attitude import Status, estimate
from fpf_attitude.simulation.sensors import EARTH_FIELD

pytest.importorskip("trials", reason="the benchmarks need their peers")
from endurance import for_hours
from promises import Run, forgets, is_honest, returns, with_a_fault, with_sound_inputs

pytestmark = pytest.mark.long

KNOWN = {7: pytest.mark.xfail(strict=True, reason="a wandering accelerometer leaves 1° of tilt")}
EVERY_AXIS = (True,)
WHEELS_AND_GNSS = ("odometry", "gnss_velocity")


def broken(outcome):
    return {promise: breaches for promise, breaches in outcome[1].items() if breaches}


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=KNOWN.get(seed, ())) for seed in range(24)])
def test_a_random_fault_is_forgotten(seed):
    assert not broken(with_a_fault(seed))


@pytest.mark.parametrize("seed", range(8))
def test_sound_inputs_do_no_harm_and_the_covariance_is_true(seed):
    assert not broken(with_sound_inputs(seed))


@pytest.mark.parametrize("seed", range(2))
def test_half_an_hour_brings_no_decay(seed):
    assert not broken(for_hours(seed, 0.5))


def edited(mission, name, edit):
    values = mission.readings[name].copy()
    edit(values)
    return dataclasses.replace(mission, readings=mission.readings | {name: values})


def rows_of(mission, name):
    return np.flatnonzero(~np.isnan(mission.readings[name].reshape(len(mission.t), -1)[:, 0]))


def assert_forgotten(spoilt, mission, end):
    run, clean, fault = Run(spoilt), Run(mission), Fault("", "", end, 0, EVERY_AXIS, 0)
    assert [*forgets(run, clean, fault), *returns(run, clean, fault), *is_honest(run, end + 60)] == []
    return run


def codes(run):
    return {each.code for each in run.result.findings if each.level != "info"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("vehicle", "name", "index", "value"),
    [
        ("indoor robot", "heading", 100, 7.0),
        ("indoor robot", "odometry", 300, (0.0, 0.0, 0.0, 30.0)),
        ("mower", "mag", 0, (1e-9, 1e-9, 1e-9)),
        ("car", "gnss_fix", 1, (12.0, 34.0, 0.0)),
        ("car", "gnss_velocity", 0, (300.0, 0.0, 0.0)),
    ],
)
def test_one_wild_reading_leaves_no_trace(vehicle, name, index, value, seed):
    mission = draw_mission(seed, 200, vehicle, [name])
    row = rows_of(mission, name)[index]
    spoilt = edited(mission, name, lambda values: values.__setitem__(row, value))
    run = assert_forgotten(spoilt, mission, mission.t[row])
    assert not any(each.active for each in run.result.findings if each.code.endswith(("unit", "disagrees")))


def test_one_sideways_speed_among_nans_is_not_held():
    mission = draw_mission(1, 240, "indoor robot", ["odometry"])
    mission.readings["odometry"][:, 1:3] = np.nan
    row = rows_of(mission, "odometry")[300]
    run = assert_forgotten(edited(mission, "odometry", lambda values: values[row].put(1, 0.3)), mission, 30)
    rests = [np.mean(each.result.status[mission.t > 60] & Status.REST > 0) for each in (run, Run(mission))]
    assert rests[0] == pytest.approx(rests[1], abs=0.01) and rests[1] > 0.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("vehicle", "inputs", "name", "kind"),
    [
        ("car", WHEELS_AND_GNSS, "odometry", "reversed"),
        ("car", WHEELS_AND_GNSS, "gnss_velocity", "stuck"),
        ("mower", ("odometry",), "odometry", "tiny"),
        ("indoor robot", ("mag",), "mag", "stuck"),
        ("indoor robot", ("odometry", "heading"), "gyro", "stuck"),
        ("boat", ("mag", "heading"), "heading", "wandering"),
    ],
)
def test_half_a_minute_of_garbage_leaves_no_trace(vehicle, inputs, name, kind, seed):
    mission = draw_mission(seed, 260, vehicle, inputs)
    assert_forgotten(with_fault(mission, Fault(name, kind, 70, 30, EVERY_AXIS, seed)), mission, 100)


@pytest.mark.parametrize("seed", range(3))
def test_a_heading_that_is_set_right_is_followed_within_a_minute(seed):
    mission = draw_mission(seed, 200, "indoor robot", ["odometry", "heading"])
    yaw = mission.readings["heading"]
    yaw[:] = np.angle(np.exp(1j * (yaw + np.pi / 2 * (mission.t < 40))))
    run = Run(mission)
    assert np.abs(run.heading[run.between(100)]).max() < 5


@pytest.mark.parametrize("seed", range(3))
def test_a_bias_that_steps_is_learnt_when_two_inputs_show_it(seed):
    mission = draw_mission(seed, 260, "indoor robot", ["odometry", "heading"])
    mission.readings["gyro"][mission.t > 70, 2] += np.radians(1)
    run = Run(mission)
    assert np.abs(run.heading[run.between(190)]).max() < 3


def test_a_gyro_that_reads_half_is_named_and_no_other_input():
    mission = draw_mission(1, 200, "indoor robot", ["mag", "odometry"])
    mission.readings["gyro"] *= 0.5
    assert {code.partition("_")[0] for code in codes(Run(mission))} == {"gyro"}


def test_a_twist_that_is_never_filled_in_is_named_and_does_no_harm():
    mission = draw_mission(1, 200, "mower", ["odometry"])
    mission.readings["odometry"] *= 0
    run, without = Run(mission), Run(mission.without("odometry"))
    assert any(code.startswith("wheel") for code in codes(run))
    assert run.tilt[run.between(60)].mean() < without.tilt[run.between(60)].mean() + 0.3


@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.parametrize("vehicle", ["in the hand", "indoor robot"])
def test_a_field_that_turns_by_40_degrees_and_stays_leaves_both_norths_possible(vehicle, seed):
    mission = draw_mission(seed, 500, vehicle, ["mag"])
    rows = rows_of(mission, "mag")
    rows = rows[mission.t[rows] > 200]
    truth = Rotation.from_quat(np.roll(mission.quat_wxyz[rows], -1, axis=1))
    turned = Rotation.from_rotvec((0, 0, np.radians(40))).apply(EARTH_FIELD) - EARTH_FIELD
    mission.readings["mag"][rows] += truth.apply(turned, inverse=True)
    run = Run(mission)
    later = run.between(210)
    for north in 0, -40:
        assert np.mean(np.abs(run.heading - north)[later] < 3 * run.heading_stddev[later]) > 0.95


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_heading_across_the_vehicle_stays_out_and_bends_nothing(seed):
    mission = draw_mission(seed, 150, "mower", [*WHEELS_AND_GNSS, "heading"])
    mission.readings["heading"][:] = np.angle(np.exp(1j * (mission.readings["heading"] + np.pi / 2)))
    run = Run(mission)
    assert np.abs(run.heading[run.between(60)]).max() < 5 and codes(run) == {"heading_offset"}


def test_several_poses_set_on_a_parked_robot_are_each_taken():
    t = np.arange(0, 100, 0.02)
    noise = np.random.default_rng(0).normal(size=(2, len(t), 3))
    heading, poses = np.full(len(t), np.nan), {5: 0.0, 20: 1.5, 26: -2.0, 31: 0.7, 35: 2.5, 60: 1.0}
    heading[np.searchsorted(t, list(poses))] = list(poses.values())
    result = estimate(t, 2e-3 * noise[0], 0.03 * noise[1] + (0, 0, 9.81), heading=heading)
    yaw = Rotation.from_quat(np.roll(result.quat_wxyz, -1, axis=1)).as_euler("ZYX")[:, 0]
    assert yaw[np.searchsorted(t, np.add(list(poses), 3))] == pytest.approx(list(poses.values()), abs=0.05)
    assert result.findings == []


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_one_wild_heading_makes_no_jump(seed):
    mission = draw_mission(seed, 80, "boat", ["mag", "heading"])
    run = Run(with_fault(mission, Fault("heading", "reversed", 30, 0, EVERY_AXIS, seed)))
    assert np.abs(run.heading[run.between(10)]).max() < 3


@pytest.mark.parametrize("seed", [1, 3, 14])
@pytest.mark.parametrize("factor", [-1, 1.4])
def test_a_slow_robot_s_wheels_lose_to_gnss_and_take_no_north_with_them(factor, seed):
    mission = draw_mission(seed, 260, "mower", WHEELS_AND_GNSS)
    mission.readings["odometry"][(mission.t > 150) & (mission.t < 180), 0] *= factor
    run = Run(mission)
    assert np.abs(run.heading[run.between(140)]).max() < 15
    assert np.all(run.result.status[run.between(240)] & Status.SPEED_USED)


@pytest.mark.parametrize("seed", [21, 24])
def test_the_vague_course_at_a_halt_is_not_held_against_the_fixes(seed):
    run = Run(draw_mission(seed, 360, "car", ["odometry", "gnss_fix"]))
    assert codes(run) == set() and run.heading_stddev[run.between(60)].max() < 5


@pytest.mark.parametrize("seed", [40370, 40390])
def test_a_course_that_may_be_reversed_is_not_held_against_a_heading(seed):
    run = Run(draw_mission(seed, 600))
    assert "heading" in run.mission.aids and run.heading_stddev[run.between(60)].max() < 2


def test_a_wrong_speed_brings_no_blame_on_the_yaw_rate():
    mission = draw_mission(22, 360, "car", WHEELS_AND_GNSS)
    mission.readings["odometry"][(mission.t > 150) & (mission.t < 210), 0] *= 2
    found = codes(Run(mission))
    assert len(found) == 1 and found < {"wheel_disagrees", "wheel_wrong_unit"}


def test_a_frozen_accelerometer_is_named_on_a_vehicle_that_stays_level():
    mission = draw_mission(21, 260, "car", WHEELS_AND_GNSS)
    accel = mission.readings["accel"]
    accel[mission.t > 150] = accel[mission.t > 150][0]
    assert codes(Run(mission)) == {"readings_frozen"}
