"""What goes wrong on real robots, each fault with the right behaviour, for every filter."""

import functools
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from synthetic import FIELD, after_rest, euler, sense, still, swaying, tumbling, turning

from fpf_attitude import Estimator, InputError, Status, estimate
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.inspection.calibration.sensor import calibrate
from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings.estimator import FILTERS, Settings


@pytest.fixture(
    params=[pytest.param(name, marks=[] if name == "iekf" else pytest.mark.long) for name in FILTERS]
)
def name(request):
    return request.param


@pytest.fixture(params=[pytest.param(False, marks=pytest.mark.long), True], ids=["exact", "noisy"])
def noisy(request):
    return request.param


class Run:
    """A stream put through an estimator, with its errors in degrees."""

    def __init__(self, stream, name, samples=None, **settings):
        estimator = Estimator(name, **settings)
        self.result = estimator.process(samples or stream.samples())
        self.counts, self.findings = estimator.statistics(), estimator.findings()
        errors = attitude_errors(self.result.quat_wxyz, np.roll(stream.truth.as_quat(), 1, axis=1))
        self.error, self.heading, self.tilt = np.degrees([errors.total, errors.heading, errors.inclination])
        self.yaw_variance = self.result.covariance[:, 2, 2]

    def said(self, *patterns, active=False):
        """The messages that match every pattern."""
        messages = [finding.message for finding in self.findings if finding.active or not active]
        return [text for text in messages if all(re.search(pattern, text, re.I) for pattern in patterns)]

    def assert_says(self, *patterns, active=True):
        assert self.said(*patterns, active=active), self.findings


@pytest.mark.long
@pytest.mark.parametrize("attitude", [still, swaying, tumbling, turning(1.0)])
def test_valid_data_draws_no_complaint(name, noisy, attitude):
    run = Run(sense(attitude, 20, noisy), name)
    assert run.findings == []
    assert run.error[100:].max() < 1.5


# Silence


@pytest.mark.long
def test_no_magnetometer(name, noisy):
    stream = sense(still, 30, noisy)
    stream.mag[:] = np.nan
    run = Run(stream, name)
    assert run.error.max() < 1
    assert run.yaw_variance[500] < run.yaw_variance[1500] < run.yaw_variance[-1]
    run.assert_says("magnetometer", "use_mag")
    assert Run(stream, name, use_mag=False).findings == []


@pytest.mark.long
def test_a_magnetometer_that_dies(name, noisy):
    stream = sense(swaying, 40, noisy)
    stream.mag[1500:] = np.nan
    run = Run(stream, name)
    assert run.error[100:].max() < 3
    assert run.yaw_variance[1500] < run.yaw_variance[2500] < run.yaw_variance[-1]
    run.assert_says("magnetometer")


@pytest.mark.parametrize("yaw", [90, 180])
def test_a_magnetometer_that_starts_late(name, noisy, yaw):
    stream = sense(lambda t: euler(0 * t + np.radians(yaw)), 20, noisy)
    stream.mag[:1000] = np.nan
    run = Run(stream, name)
    assert run.tilt.max() < 1
    assert run.heading[999] > 80 and run.heading[1200:].max() < 3
    assert not run.said("magnetometer", active=True)


def test_every_gyro_sample_is_used_beside_a_slow_magnetometer(name):
    stream = sense(lambda t: euler(0.01 * ((np.round(t * 400) + 23) // 40)), 10, rate=400)
    stream.mag[np.arange(4000) % 40 != 0] = np.nan
    run = Run(stream, name)
    assert (run.counts["imu_samples"], run.counts["mag_samples"]) == (4000, 100)
    assert np.sum(np.abs(stream.gyro[:, 2]) > 1e-9) == 100  # all the turning is in one sample of each 40
    assert run.error.max() < 0.3


@pytest.mark.long
def test_a_repeated_field_value_counts_once(name):
    once, held = sense(swaying, 20, noisy=True, rate=400), sense(swaying, 20, noisy=True, rate=400)
    once.mag[np.arange(8000) % 40 != 0] = np.nan
    held.mag = np.repeat(held.mag[::40], 40, axis=0)
    single, repeated = Run(once, name), Run(held, name)
    assert repeated.yaw_variance[-1] == pytest.approx(single.yaw_variance[-1], rel=0.2)
    assert repeated.error[800:].max() < single.error[800:].max() + 0.3


@pytest.mark.long
def test_a_field_that_truly_never_changes_still_holds_the_heading(name):
    stream = sense(still, 60)
    run, blind = Run(stream, name), Run(stream, name, use_mag=False)
    assert (
        run.yaw_variance[-1] <= run.yaw_variance[1000] and blind.yaw_variance[-1] > blind.yaw_variance[1000]
    )
    assert run.result.status[-1] & Status.MAG_USED


@pytest.mark.long
@pytest.mark.parametrize("offset", [12.0, -12.0])
def test_magnetometer_stamps_that_are_12_s_off(name, noisy, offset):
    stream = sense(swaying, 30, noisy)
    run = Run(stream, name, stream.samples(mag_offset=offset))
    assert run.tilt[100:].max() < 1 and run.heading[100:].max() < 3
    run.assert_says("magnetometer", "stamp", r"\b12(\.0+)? s")


def test_a_misspelt_setting():
    with pytest.raises(InputError, match=r"use_magg.*'use_mag'"):
        Estimator(use_magg=False)


# Frames


def test_a_field_along_x_means_yaw_90(name):
    t = np.arange(300) / 100
    gyro, accel, mag = (np.tile(row, (300, 1)) for row in ([0, 0, 0], [0, 0, 9.81], [20e-6, 0, -40e-6]))
    angles = to_rotation(estimate(t, gyro, accel, mag, name).quat_wxyz).as_euler("ZYX", degrees=True)
    np.testing.assert_allclose(angles, np.tile([90, 0, 0], (300, 1)), atol=0.1)


@pytest.mark.parametrize("angles", [(0, 0, 180), (40, 0, 180), (0, 90, 0), (0, -90, 0), (130, 90, 0)])
def test_upside_down_or_pitched_90_is_right_from_the_first_output(name, noisy, angles):
    yaw, pitch, roll = np.radians(angles)
    stream = sense(lambda t: euler(yaw + 0 * t, pitch, roll), 3, noisy)
    stream.accel = stream.accel.round(12)  # exactly along an axis
    error = Run(stream, name).error
    assert error[0] < (3 if noisy else 0.1)
    # These two gains come from the cloud alone, and carry its sampling noise while it is still wide.
    assert error.max() < (3 if noisy else 0.3 if name in ("fpf_kernel", "fpf_galerkin") else 0.1)


@pytest.mark.parametrize("accel", [(0.2, 0, 9.81), (0, 0.2, 9.81), (3, -4, 8.4)])
def test_without_a_magnetometer_yaw_starts_at_0(name, accel):
    result = estimate(np.arange(200) / 100, np.zeros((200, 3)), np.tile(accel, (200, 1)), filter=name)
    attitude = to_rotation(result.quat_wxyz)
    assert np.abs(attitude.as_euler("ZYX", degrees=True)[:, 0]).max() < 0.1
    np.testing.assert_allclose(attitude.apply(accel)[:, :2], 0, atol=0.02)


# Time


def test_with_all_stamps_0_arrival_time_is_used(name, noisy):
    stream = sense(turning(1.0), 5, noisy)
    arrival, stream.t = 1.7e9 + stream.t, np.zeros(500)
    stream.mag[:] = np.nan
    run = Run(stream, name, stream.samples(arrival))
    assert run.error.max() < 3
    run.assert_says("stamp", "arriv")


def test_a_stamp_jump_of_2e8_s_is_not_integrated(name, noisy):
    stream = sense(swaying, 15, noisy)
    stream.t[700:] += 2e8
    run = Run(stream, name)
    assert run.error[100:].max() < 3
    run.assert_says("jump|gap", active=False)


def test_a_bag_that_loops_is_as_good_the_second_time(name, noisy):
    run = Run(sense(swaying, 10, noisy)[np.arange(2000) % 1000], name)
    first, second = run.error.reshape(2, 1000)
    assert run.counts["restarts"] == 1
    assert second[20:].max() < first[20:].max() + 0.2  # a fifth of a second tells a loop from a late message
    run.assert_says("loop|back", active=False)


@pytest.mark.parametrize("stamp", [0.0, -5.0, 106.5, 150.0, 2e8, np.nan, np.inf])
def test_one_wild_stamp(name, noisy, stamp):
    stream = sense(swaying, 10, noisy)
    stream.t += 100
    stream.t[500] = stamp
    run = Run(stream, name)
    assert run.counts["restarts"] == 0
    assert run.error[100:].max() < 1.5


@pytest.mark.parametrize("fault", ["message twice", "stamps in pairs", "late message"])
def test_repeated_stamps_and_a_late_message(name, noisy, fault):
    rows = np.arange(1000)
    if fault == "message twice":
        rows = np.repeat(rows, np.where(rows % 10 == 5, 2, 1))
    elif fault == "late message":
        rows[500:531] = np.roll(rows[500:531], -1)
    stream = sense(swaying, 10, noisy)[rows]
    if fault == "stamps in pairs":
        stream.t = np.repeat(stream.t[::2], 2)
    run = Run(stream, name)
    assert run.counts["restarts"] == 0
    assert run.error[100:][np.diff(rows[99:]) > 0].max() < 1.5


@pytest.mark.parametrize("attitude", [turning(1.0), after_rest(turning(1.5), 10.5), swaying, tumbling])
def test_2_s_lost_during_a_turn(name, noisy, attitude):
    run = Run(sense(attitude, 20, noisy)[np.r_[:1000, 1200:2000]], name)
    spread = np.trace(run.result.covariance, axis1=1, axis2=2)
    assert spread[1000:1010].max() > 2 * spread[999]
    assert run.error[1500:].max() < 3
    run.assert_says("gap|lost", active=False)


# Values


@pytest.mark.parametrize("sensor", ["gyro", "accel", "mag"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30])
def test_a_wild_value_is_skipped_and_counted(name, sensor, value):
    stream = sense(swaying, 8, noisy=True)
    getattr(stream, sensor)[[0, 300, 301, 500], [0, 1, 2, 0]] = value
    run = Run(stream, name)
    assert run.counts[f"refused_{sensor}"] == 4
    assert run.error[100:].max() < 1.5
    assert np.isfinite(run.result.covariance[1:]).all() and np.isfinite(run.result.gyro_bias[1:]).all()


@pytest.mark.parametrize("sensor", ["accel", "mag"])  # a rate of zero is a sensor at rest
def test_a_zero_vector_is_skipped_and_counted(name, noisy, sensor):
    stream = sense(swaying, 8, noisy)
    getattr(stream, sensor)[[0, 300, 301, 500]] = 0
    run = Run(stream, name)
    assert run.counts[f"refused_{sensor}"] == 4
    assert run.error[100:].max() < 1.5


def test_acceleration_near_0_from_the_start(name, noisy):
    stream = sense(still, 5, noisy)
    stream.accel -= (0, 0, 9.81)
    Run(stream, name).assert_says("gravity", "remov", "dead")


def test_acceleration_in_g(name, noisy):
    stream = sense(still, 5, noisy)
    stream.accel /= 9.81
    Run(stream, name).assert_says(r"\bg\b", "accel_unit")
    mended = Run(stream, name, accel_unit="g")
    assert mended.findings == [] and mended.error[100:].max() < 1


@pytest.mark.long
@pytest.mark.parametrize("attitude", [swaying, turning(1.0), after_rest(turning(0.3), 3)])
def test_a_gyro_in_degrees(name, noisy, attitude):
    stream = sense(attitude, 20, noisy)
    stream.gyro *= 57.3
    Run(stream, name).assert_says("deg/s", "gyro_unit")
    mended = Run(stream, name, gyro_unit="deg/s")
    assert mended.findings == [] and mended.error[100:].max() < 1.5


@pytest.mark.long
@pytest.mark.parametrize("per_tesla", [1e6, 1e4, 1.09e7, 1e9], ids=["uT", "gauss", "counts", "nT"])
def test_the_unit_of_the_field_does_not_matter(name, per_tesla):
    stream = sense(swaying, 10, noisy=True)
    stream.mag[400:600] += 20e-6
    in_tesla = Run(stream, name)
    stream.mag *= per_tesla
    scaled = Run(stream, name)
    np.testing.assert_allclose(scaled.result.quat_wxyz, in_tesla.result.quat_wxyz, atol=1e-6)


@pytest.mark.parametrize("attitude", [still, swaying])
def test_a_field_parallel_to_gravity_leaves_the_heading_alone(name, noisy, attitude):
    assert Run(sense(attitude, 20, noisy, field=(0, 0, -45e-6)), name).error.max() < 1.5


# Disturbance


@pytest.mark.long
@pytest.mark.parametrize("attitude", [still, swaying])
@pytest.mark.parametrize("shape", ["step", "smooth"])
@pytest.mark.parametrize("magnet", [(30e-6, 0, 0), (-40e-6, 10e-6, 25e-6)])
def test_a_magnet_passes_by_for_10_s(name, noisy, attitude, shape, magnet):
    stream = sense(attitude, 35, noisy)
    undisturbed = Run(stream, name)
    strength = np.zeros(3500)
    strength[1500:2500] = 1 if shape == "step" else np.hanning(1000)
    stream.add_field(np.outer(strength, magnet))
    run = Run(stream, name)
    assert np.abs(run.tilt - undisturbed.tilt).max() < 0.1
    assert run.heading[100:].max() < 3
    assert run.result.status[2000] & Status.MAG_DISTURBED and not run.result.status[-1] & Status.MAG_DISTURBED
    Run(stream[:2100], name).assert_says("disturb")


OTHER_FIELD = Rotation.from_euler("z", 40, degrees=True).apply([0, 35e-6, -20e-6])


@pytest.mark.long
def test_a_field_that_changes_for_good_is_taken_once_steady_under_rotation(name, noisy):
    stream = sense(after_rest(swaying, 45), 120, noisy)
    stream.add_field(np.outer(stream.t > 15, OTHER_FIELD - FIELD))
    run = Run(stream, name)
    assert run.heading[100:4500].max() < 3  # lying still proves nothing
    assert run.heading[-500:] == pytest.approx(40, abs=3)  # north is where the new field points
    assert run.tilt[100:].max() < 1
    assert not run.said("disturb", active=True)


@pytest.mark.long
def test_a_start_inside_a_disturbance(name, noisy):
    stream = sense(after_rest(swaying, 8), 80, noisy)
    stream.add_field(np.outer(stream.t < 10, OTHER_FIELD - FIELD))
    run = Run(stream, name)
    assert run.heading[500] > 30 and run.heading[-1000:].max() < 3
    assert run.tilt[100:].max() < 1


def with_hard_iron(attitude, noisy, offset):
    stream = sense(attitude, 45, noisy)
    stream.mag += np.multiply(offset, 1e-6)
    return stream


@functools.cache
def calibration_of(*case):
    return calibrate(with_hard_iron(*case).samples(), Settings()).parameters()


@pytest.mark.long
@pytest.mark.parametrize(
    ("attitude", "offset"),
    [(turning(0.6), (60, 0, 0)), (turning(0.6), (-35, 35, 34)), (tumbling, (35, -35, 34))],
)
def test_a_hard_iron_offset_of_60_ut(name, noisy, attitude, offset):
    stream = with_hard_iron(attitude, noisy, offset)
    assert Run(stream, name).error[2500:].max() < 3
    Run(stream, name, self_calibration=False).assert_says("calibrate")
    mended = Run(stream, name, **calibration_of(attitude, noisy, offset))
    assert mended.findings == [] and mended.error[100:].max() < 2


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, -1)])
def test_1000_degrees_a_second_clipped_to_250(name, noisy, axis):
    stream = sense(
        lambda t: Rotation.from_rotvec(np.outer(np.radians(1000) * np.clip(t - 10, 0, 0.2), axis)), 20, noisy
    )
    stream.gyro = np.clip(stream.gyro, *np.radians([-250, 250]))
    run = Run(stream, name)
    assert run.error[1520:].max() < 3
    run.assert_says("clip", active=False)


@pytest.mark.long
@pytest.mark.parametrize("bias", [(5, 0, 0), (0, 0, 5), (5, -5, 5)])
@pytest.mark.parametrize("attitude", [swaying, turning(0.5)])
def test_a_bias_of_5_degrees_a_second_is_learnt_without_rest(name, noisy, attitude, bias):
    stream = sense(attitude, 60, noisy)
    stream.gyro += np.radians(bias)
    run = Run(stream, name)
    np.testing.assert_allclose(np.degrees(run.result.gyro_bias[-1]), bias, atol=0.3)
    assert run.error[-1000:].max() < 3


@pytest.mark.long
@pytest.mark.parametrize("rest", [0, 10])
def test_a_steady_turn_of_1_degree_a_second_is_not_bias(name, noisy, rest):
    run = Run(sense(after_rest(turning(np.radians(1)), rest), 60, noisy), name)
    assert abs(np.degrees(run.result.gyro_bias[-1, 2])) < 0.2
    assert run.error[100:].max() < 3
