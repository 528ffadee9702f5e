import dataclasses
import shlex

import numpy as np
import pytest
from synthetic import GRAVITY, after_rest, euler, sense, still, swaying, tumbling, turning

from fpf_attitude.inspection.checkup import check_recording
from fpf_attitude.recordings import open_recording
from fpf_attitude.settings.estimator import Settings, axes_matrix


def moving():
    return sense(after_rest(tumbling, 2), 30, noisy=True, rate=50)


def faults(samples, **settings):
    findings = check_recording(samples, Settings(**settings))
    return {finding.code: finding for finding in findings if finding.level in ("warning", "error")}


def remedies(samples, **settings):
    """The settings offered, once it is known that every fault has one."""
    found = faults(samples, **settings).values()
    assert all(finding.remedy for finding in found), found
    return {name: value for finding in found for name, value in finding.remedy.items()}


@pytest.mark.parametrize("attitude", [still, swaying, turning(2.5)])
def test_valid_data_has_no_fault(attitude):
    assert faults(sense(attitude, 20, noisy=True, rate=50).samples()) == {}


@pytest.mark.parametrize(
    ("sensor", "axes"), [("mag", "y,x,-z"), ("accel", "-y,z,x"), ("gyro", "x,y,-z"), ("gyro", "y,z,x")]
)
def test_wrong_axes_are_named(sensor, axes):
    stream = moving()
    setattr(stream, sensor, getattr(stream, sensor) @ axes_matrix(axes))
    assert remedies(stream.samples()) == {f"{sensor}_axes": axes}


def test_a_remedy_replaces_a_wrong_setting():
    assert remedies(moving().samples(), mag_axes="z,-x,y", accel_unit="g") == {
        "mag_axes": "x,y,z",
        "accel_unit": "m/s^2",
    }


def test_level_turns_give_candidates_and_no_guess():
    stream = sense(lambda t: euler(2 * np.sin(0.4 * t)), 30, noisy=True, rate=50)
    stream.mag = stream.mag @ axes_matrix("y,x,-z")
    finding = faults(stream.samples())["mag_axes"]
    assert not finding.remedy and "y,x,-z" in finding.message and "three axes" in finding.message


@pytest.mark.parametrize("sensor", ["accel", "mag"])
def test_a_wholly_reversed_sensor_gets_a_hint(sensor):
    stream = sense(still, 3, noisy=True)
    getattr(stream, sensor)[:] *= -1
    findings = check_recording(stream.samples(), Settings())
    assert [finding.level for finding in findings if f"{sensor}_axes:=-x,-y,-z" in finding.message] == [
        "info"
    ]


def test_a_gyro_at_twice_its_scale():
    stream = moving()
    stream.gyro *= 2
    assert "2 times too large" in faults(stream.samples())["gyro_unit"].message


def test_removed_gravity():
    stream = moving()
    stream.accel -= stream.truth.apply(GRAVITY, inverse=True)
    (finding,) = faults(stream.samples()).values()
    assert "remove gravity" in finding.message


def test_clipping():
    stream = sense(lambda t: euler(2 * np.sin(3 * t)), 10, noisy=True)
    stream.gyro = np.clip(stream.gyro, *np.radians([-250, 250]))
    stream.accel[:, 2] = np.minimum(stream.accel[:, 2] + 13 * np.sin(20 * stream.t), 2 * 9.81)
    found = faults(stream.samples())
    assert "250 deg/s" in found["clipped"].message and "2.0 g" in found["accel_clipping"].message


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        ("gap", np.r_[:300, 500:800]),
        ("restart", np.r_[:400, :400]),
        ("stamp_refused", np.r_[:400, 399:800]),
        ("stamps_uneven", np.flatnonzero(np.arange(800) % 20 > 1)),
    ],
)
def test_faults_of_time(code, rows):
    assert list(faults(sense(still, 8, noisy=True)[rows].samples())) == [code]


@pytest.mark.parametrize("has_arrival", [False, True])
def test_frozen_stamps(has_arrival):
    stream = sense(still, 5, noisy=True)
    arrival, stream.t = stream.t, np.zeros(500)
    assert "constant_dt" in faults(stream.samples(arrival if has_arrival else None))["stamps_frozen"].message


@pytest.mark.parametrize("seed", range(8))
def test_any_few_numbers_get_a_verdict(seed):
    rng = np.random.default_rng(seed)
    stream = sense(tumbling, [0.03, 0.2, 2, 8][seed % 4])
    for values in (stream.t[2:], stream.gyro[2:], stream.accel[2:], stream.mag):
        wild = rng.random(values.shape) < rng.choice([0.002, 0.3])
        values[wild] = rng.choice([0, np.nan, np.inf, 1e30, -1e8, 3], wild.sum())
    assert all(finding.message for finding in check_recording(stream.samples(), Settings()))


@pytest.mark.parametrize("name", ["in.mcap", "in.csv"])
def test_the_flags_that_the_command_offers_mend_three_faults_at_once(cli, save, name):
    stream = moving()
    stream.gyro, stream.accel = np.degrees(stream.gyro), stream.accel / 9.81
    stream.mag = stream.mag @ axes_matrix("y,x,-z")
    faulty = cli("check", save(stream, name))
    assert faulty.status == 1 and "3 error(s), 0 warning(s)" in faulty.out
    mended = cli("check", name, *shlex.split(faulty.out.partition("To mend it, add:")[2]))
    assert mended.status == 0 and "0 error(s), 0 warning(s)" in mended.out


def test_a_recording_with_no_numbers_is_refused(cli, save):
    stream = sense(still, 1)
    stream.gyro[:] = np.nan
    assert "in.mcap: fewer than two samples" in cli("check", save(stream)).refusal()


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("broad/07_undisturbed_fast_rotation_B.mat", set()),
        ("broad/35_disturbed_attached_magnet_4cm.mat", {"mag_uncalibrated"}),
        ("phones/nexus5_nodist_frontpocket.npz", set()),
        ("bags/robot_localization/test1.bag", set()),
        ("logs/sensorlogger_no_gravity", {"no_gravity"}),
    ],
)
def test_real_recordings_draw_only_their_own_faults(shared_data, path, expected):
    samples = open_recording(shared_data / path).load().samples
    assert set(faults(samples, self_calibration="mag_uncalibrated" not in expected)) == expected


def test_wrong_axes_in_a_real_recording(shared_data):
    samples = open_recording(shared_data / "phones/nexus5_nodist_texting.npz").load().samples
    swapped = dataclasses.replace(samples, mag=samples.mag @ axes_matrix("y,x,-z"))
    assert faults(swapped)["mag_axes"].remedy == {"mag_axes": "y,x,-z"}
