"""Each fault of the data draws its own finding and no other, and valid data draws none."""

import dataclasses

import numpy as np
import pytest
from synthetic import GRAVITY, after_rest, euler, sense, still, swaying, tumbling, turning

from fpf_attitude import Estimator, Finding, Status
from fpf_attitude.diagnosis.causes import SYMPTOMS
from fpf_attitude.diagnosis.findings import with_causes_first
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.interpolation import to_rotation

DEGREES = 180 / np.pi
OF_THE_MODEL = {event.name.lower() for event in SYMPTOMS} | {"mag_missing"}


def findings(samples, **settings):
    estimator = Estimator("iekf", **settings)
    estimator.process(samples)
    return {finding.code: finding for finding in estimator.findings()}


def only(samples, code, **settings):
    found = findings(samples, **settings)
    assert list(found) == [code], found
    return found[code]


def faults(samples):
    """Without those that a real field or a missing one brings."""
    return findings(samples).keys() - OF_THE_MODEL


def waved(seconds=20):
    return sense(after_rest(tumbling, 3), seconds, noisy=True)


def spinning(rate, radius):
    stream = sense(lambda t: euler(rate * np.logaddexp(0, t - 8)), 25, noisy=True)
    stream.accel[:, 0] -= radius * (rate / (1 + np.exp(8 - stream.t))) ** 2
    return stream


# Units


@pytest.mark.parametrize("scale", [0.85, 1, 1.15])
@pytest.mark.parametrize("swing", [0, 5, 15])
def test_g_with_a_wrong_scale_or_in_brisk_motion(scale, swing):
    stream = waved()
    circle = swing * np.column_stack([np.cos(6 * stream.t), 0 * stream.t, np.sin(6 * stream.t)])
    stream.accel = (stream.accel + stream.truth.apply(circle, inverse=True)) * scale / 9.81
    assert only(stream.samples(), "accel_in_g").level == "error"


@pytest.mark.parametrize("swing", [0.7, 1, 3])
def test_motion_without_gravity_is_not_g(swing):
    stream = sense(still, 10, noisy=True)
    stream.accel += (
        swing * np.column_stack([np.cos(6 * stream.t), 0 * stream.t, np.sin(6 * stream.t)]) - GRAVITY
    )
    assert only(stream.samples(), "no_gravity").active


def test_a_swinging_arm_without_gravity_is_not_g():
    stream = sense(lambda t: euler(0 * t, 0, 1.4 * np.sin(2 * t)), 15, noisy=True)
    arm = stream.truth.apply((0, 0, -0.25))
    stream.accel = stream.truth.apply(np.gradient(np.gradient(arm, 0.01, axis=0), 0.01, axis=0), inverse=True)
    assert faults(stream.samples()) == {"no_gravity"}


@pytest.mark.parametrize("factor", [0.25, 2, 102])
def test_an_accelerometer_with_another_scale(factor):
    stream = sense(still, 5, noisy=True)
    stream.accel *= factor
    assert only(stream.samples(), "accel_scale").level == "error"


@pytest.mark.parametrize("bias", [(-2, 1, 1), (0.3, -0.2, 0.25), (0, 0, 0)])
def test_degrees_on_a_sensor_that_lies_still(bias):
    stream = sense(still, 10, noisy=True)
    stream.gyro = stream.gyro * DEGREES + bias
    only(stream.samples(), "gyro_in_degrees", use_mag=False)


@pytest.mark.parametrize("rate", [50, 100, 1000])
@pytest.mark.parametrize("hertz", [2, 3, 4])
def test_a_hovering_multirotor_that_rocks_is_not_degrees(rate, hertz):
    """Its accelerometer reads the thrust, and so seems to lie still."""
    stream, phase = sense(still, 20, noisy=True, rate=rate), 2 * np.pi * hertz * np.arange(20 * rate) / rate
    stream.gyro[:, :2] += 0.15 * np.column_stack([np.sin(phase), np.cos(0.9 * phase)])
    assert findings(stream.samples(), use_mag=False) == {}


@pytest.mark.long
@pytest.mark.parametrize("rate", [6, 20, 33])
@pytest.mark.parametrize("radius", [0, 0.02, 0.2])
@pytest.mark.parametrize("hard_iron", [np.nan, 0, 400e-6])
def test_a_fast_spin_is_not_degrees(rate, radius, hard_iron):
    stream = spinning(rate, radius)
    stream.mag += (hard_iron, 0 * hard_iron, 0 * hard_iron)
    assert not faults(stream.samples())


# Dead data


@pytest.mark.parametrize(
    ("alive", "words"), [((0, 0, 0), "gyro seems dead"), ((0, 1, 1), "x axis"), ((1, 1, 0), "z axis")]
)
@pytest.mark.parametrize("attitude", [tumbling, turning(0.5)])
def test_a_dead_gyro_or_axis(alive, words, attitude):
    stream = sense(attitude, 15, noisy=True)
    stream.gyro *= alive
    assert words in only(stream.samples(), "gyro_dead").message


@pytest.mark.parametrize("attitude", [still, swaying, turning(4.0)])
def test_readings_that_freeze(attitude):
    stream = sense(attitude, 15, noisy=True)
    for readings in (stream.gyro, stream.accel, stream.mag):
        readings[800:] = readings[800]
    assert only(stream.samples(), "readings_frozen").active


def test_a_frozen_accelerometer_is_not_blamed_on_the_gyro():
    stream = waved()
    stream.accel[800:] = stream.accel[800]
    assert "The accelerometer is frozen" in only(stream.samples(), "readings_frozen").message


@pytest.mark.parametrize("attitude", [still, turning(0.3), lambda t: swaying(np.clip(t, 4, 12))])
@pytest.mark.parametrize("coarse", [False, True])
def test_exact_or_coarse_readings_are_not_dead(attitude, coarse):
    stream = sense(attitude, 25, noisy=coarse)
    if coarse:
        stream.gyro, stream.accel = (stream.gyro / 0.02).round() * 0.02, (stream.accel / 0.3).round() * 0.3
    assert not faults(stream.samples())


def test_an_exact_vehicle_that_speeds_up_and_brakes_has_no_dead_gyro():
    stream = sense(still, 30)
    stream.accel[:, 0] = 3 * np.sin(stream.t)
    assert not faults(stream.samples())


@pytest.mark.parametrize("spike", [(0, 0, -2000), (250, 0, 0), (900, -900, 500)])
@pytest.mark.parametrize("attitude", [still, swaying])
def test_a_single_spike_is_skipped(spike, attitude):
    stream = sense(attitude, 8, noisy=True)
    clean = Estimator("iekf", use_mag=False).process(stream.samples())
    stream.gyro[500] += np.radians(spike)
    estimator = Estimator("iekf", use_mag=False)
    result = estimator.process(stream.samples())
    difference = to_rotation(result.quat_wxyz[501:]) * to_rotation(clean.quat_wxyz[501:]).inv()
    assert np.degrees(difference.magnitude().max()) < 0.1
    assert [finding.code for finding in estimator.findings()] == ["gyro_spike"]
    assert estimator.statistics()["refused_gyro"] == 1


def test_a_real_step_of_the_rate_loses_no_turn():
    stream = sense(lambda t: euler(15 * np.clip(t - 3, 0, 1)), 6, noisy=True)
    estimator = Estimator("iekf", use_mag=False)
    last = to_rotation(estimator.process(stream.samples()).quat_wxyz[-1])
    assert np.degrees((last * stream.truth[-1].inv()).magnitude()) < 1
    assert estimator.findings() == []


@pytest.mark.parametrize("bias", [(1, 1, 8), (0, 0, -30), (8, 0, 0), (17, -17, 17)])
@pytest.mark.parametrize("use_mag", [False, True])
def test_a_large_resting_bias_is_named_with_a_remedy_that_works(bias, use_mag):
    stream = sense(still, 10, noisy=True)
    stream.gyro += np.radians(bias)
    message = only(stream.samples(), "gyro_bias", use_mag=use_mag).message
    remedy = [float(value) for value in message.partition("initial_gyro_bias:=[")[2][:-2].split(",")]
    np.testing.assert_allclose(np.degrees(remedy), bias, atol=0.05)
    assert findings(stream.samples(), use_mag=use_mag, initial_gyro_bias=remedy) == {}


def test_a_steady_turn_after_rest_is_no_bias():
    assert findings(sense(after_rest(turning(0.2), 5), 30, noisy=True).samples(), use_mag=False) == {}


# Stamps and swapped arrays


@pytest.mark.parametrize(("per_second", "unit"), [(1e3, " ms "), (1e6, "µs"), (1e9, " ns ")])
@pytest.mark.parametrize("start", [0, 1.7e9])
@pytest.mark.parametrize("rate", [10, 100, pytest.param(1000, marks=pytest.mark.long)])
def test_stamps_in_another_unit(per_second, unit, start, rate):
    stream = sense(swaying, 3, noisy=True, rate=rate)
    stream.t = (stream.t + start) * per_second
    finding = only(stream.samples(), "stamp_unit")
    assert finding.level == "error" and unit in finding.message


@pytest.mark.parametrize(("size", "spacing"), [(10, 2e-5), (2, 1e-4), (5, 0), (30, 1e-5)])
def test_stamps_in_bursts(size, spacing):
    stream, rows = waved(), np.arange(2000)
    stream.t = 5 + rows // size * size / 100 + rows % size * spacing
    assert faults(stream.samples()) == {"stamps_in_bursts"}
    remedy = float(findings(stream.samples())["stamps_in_bursts"].message.partition(":=")[2][:-1])
    assert remedy == pytest.approx(0.01, rel=0.015)


def test_jitter_is_neither_bursts_nor_loss():
    stream = waved()
    stream.t = stream.t + np.random.default_rng(0).uniform(0, 0.009, 2000)
    assert not faults(stream.samples())


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0), (2, 0, 1)])
@pytest.mark.parametrize("per_tesla", [1, 1e6])
def test_swapped_arrays(order, per_tesla):
    stream = waved()
    readings = stream.gyro, stream.accel, stream.mag * per_tesla
    stream.gyro, stream.accel, stream.mag = (readings[index] for index in order)
    assert only(stream.samples(), "sensors_swapped").level == "error"


def test_a_stream_with_no_usable_rate_is_an_error():
    stream = sense(still, 2)
    stream.gyro[:] = np.nan
    assert only(stream.samples(), "gyro_refused").level == "error"


def test_an_error_of_the_imu_hides_findings_that_rest_on_it():
    aid, unit = Finding("wheel_unit", "warning", "a"), Finding("gyro_in_degrees", "error", "b")
    assert with_causes_first([aid, unit]) == [unit]
    ended = dataclasses.replace(unit, active=False)
    assert with_causes_first([aid, ended]) == [ended, aid]


def test_stamps_in_a_unit_longer_than_seconds():
    stream = sense(swaying, 3, noisy=True)
    stream.t = stream.t / 3600
    assert "longer than seconds" in only(stream.samples(), "stamp_unit").message


def test_a_gyro_so_far_in_degrees_that_it_is_refused():
    stream = sense(turning(3.0), 3, noisy=True)
    stream.gyro *= DEGREES
    assert only(stream.samples(), "gyro_in_degrees").level == "error"


def test_a_steady_rate_that_gravity_refutes_and_no_bias_could_have_is_degrees():
    stream = sense(still, 4, noisy=True)
    stream.gyro += (1.5, 0, 0)
    assert only(stream.samples(), "gyro_in_degrees", use_mag=False).level == "error"


def test_a_rate_taken_for_bias_is_a_turn_once_a_field_shows_it():
    stream = sense(turning(0.2), 10, noisy=True)
    stream.mag[:700] = np.nan
    assert "gyro_bias" in findings(stream[:700].samples()) and "gyro_bias" not in findings(stream.samples())


def test_a_coarse_axis_taken_for_dead_is_cleared_once_it_moves():
    stream = sense(lambda t: euler(0.5 * np.maximum(t - 8, 0)), 10, noisy=True)
    stream.gyro[:, 2] = (stream.gyro[:, 2] / 0.05).round() * 0.05
    assert faults(stream[:800].samples()) == {"gyro_dead"} and not faults(stream.samples())


# Real recordings


def faults_of_the_stamps(t):
    """The findings that these stamps deserve, and the rows that follow a gap."""
    steps = np.diff(t)
    periods = steps / np.median(steps)
    gaps = (steps > 0.2) & (periods > 5)
    lost = np.sum(periods[~gaps & (periods > 3)] - 1) / len(t)  # a shorter step may be jitter
    codes = {code for code, holds in (("gap", gaps.any()), ("stamps_uneven", lost > 0.01)) if holds}
    return codes, (np.flatnonzero(gaps) + 1).tolist()


def test_no_sound_recording_draws_a_finding_or_loses_a_sample(shared_data):
    paths = [*shared_data.glob("*/*.mat"), *shared_data.glob("*/*.npz")]
    assert paths
    for path in paths:
        estimator, samples = Estimator("iekf", use_mag=False), open_recording(path).load().samples
        status = estimator.process(samples).status
        expected, after_gaps = faults_of_the_stamps(samples.t)
        assert {finding.code for finding in estimator.findings()} - OF_THE_MODEL == expected, path
        # The first stamp after a gap could be a wild one, so it waits for the next to confirm it.
        assert np.flatnonzero(status & Status.REFUSED).tolist() == after_gaps, path


@pytest.mark.parametrize(
    "name", ["broad/21_undisturbed_fast_combined.mat", "vehicles/husky_floor9.npz", "vehicles/drone_1.npz"]
)
def test_faults_put_into_real_recordings(shared_data, name):
    real = open_recording(shared_data / name).load().samples
    for code, change in [
        ("gyro_in_degrees", {"gyro": real.gyro * DEGREES}),
        ("accel_in_g", {"accel": real.accel * 0.85 / 9.81}),
        ("gyro_dead", {"gyro": real.gyro * (1, 0, 1)}),
        ("sensors_swapped", {"gyro": real.accel, "accel": real.gyro}),
    ]:
        assert faults(dataclasses.replace(real, **change)) == {code}
