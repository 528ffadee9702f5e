"""An aid's readings on their way to a source, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.spatial.transform import Rotation

from fpf_attitude.models.imu import strapdown
from fpf_attitude.models.imu.aids import epochs, fixes, history, inbox
from fpf_attitude.settings.estimator import STANDARD_GRAVITY

UNSTATED = (np.nan,) * 3


def test_a_cycle_s_readings_are_averaged_and_a_repeat_is_dropped():
    box = inbox.Inbox()
    for time, x in ((1.0, 2.0), (1.1, 4.0), (1.1, 50.0), (1.05, 50.0), (1.2, 9.0)):
        inbox.add(box, time, (x, -x, 0.0), (0.3, np.inf, -1.0), np.inf)
    assert (box.count, box.time, *box.value) == pytest.approx((3, 1.1, 5, -5, 0))
    assert inbox.covered(box) == pytest.approx(0.3)
    assert [inbox.stated(box, axis) for axis in range(3)] == [0.3, 0, 0]


@pytest.mark.parametrize("jump", [0, 50])
def test_noise_is_told_from_motion_and_from_a_jump(jump):
    rng, box, estimates = np.random.default_rng(0), inbox.Inbox(), []
    for index, time in enumerate(np.cumsum(rng.uniform(0.1, 0.3, 600))):
        x, y = 20 * time + jump * (index > 300) + rng.normal(0, 0.2, 2)
        inbox.add(box, time, (x, y, 0.0), UNSTATED, np.inf)
        estimates.append(box.noise)
    assert np.mean(estimates[50:]) == pytest.approx(0.2, rel=0.1) and max(estimates[50:]) < 0.35


def evened(stamps):
    line = epochs.Epochs()
    return np.array([epochs.even(line, stamp) for stamp in stamps])


def test_jitter_is_taken_out_of_even_stamps_although_some_are_missing():
    rng = np.random.default_rng(0)
    true = 0.2 * np.flatnonzero((rng.random(500) > 0.1) | (np.arange(500) < 5))
    errors = evened(true + rng.normal(0, 0.01, len(true))) - true
    assert errors[100:].std() < 0.002


@pytest.mark.parametrize(
    "after", [9.07 + 0.2 * np.arange(20), 4 + 0.05 * np.arange(1, 20)], ids=["gap", "rate"]
)
def test_stamps_are_followed_to_a_new_rhythm(after):
    stamps = np.r_[0.2 * np.arange(21), after]
    np.testing.assert_allclose(evened(stamps), stamps, atol=1e-9)


def earth_centred(latitude, longitude):
    normal = 6378137.0 / np.sqrt(1 - 6.69437999014e-3 * np.sin(latitude) ** 2)
    across = normal * np.cos(latitude)
    return np.array(
        [across * np.cos(longitude), across * np.sin(longitude), normal * 0.99330562001 * np.sin(latitude)]
    )


@pytest.mark.parametrize("start", [(48.0, 11.0), (-70.0, 179.9995), (0.001, -60.0)])
def test_fixes_become_metres_and_a_speed(start):
    box, path = fixes.Fixes(), start + np.outer(np.arange(60), (2e-5, 3e-5))
    for index, (latitude, longitude) in enumerate(path):
        fixes.add(box, 0.2 * index, (latitude, (longitude + 180) % 360 - 180, np.nan), UNSTATED)
    middle = np.radians(path.mean(axis=0))
    to_local = Rotation.from_euler("ZX", (np.pi / 2 + middle[1], np.pi / 2 - middle[0])).inv()
    expected = to_local.apply(earth_centred(*np.radians(path[-1])) - earth_centred(*np.radians(path[0])))[:2]
    np.testing.assert_allclose(box.place.value[:2], expected, atol=0.005)
    assert box.speed == pytest.approx(np.linalg.norm(expected) / (59 * 0.2), rel=0.01)


def velocity_at(t):
    return np.array([3 * t - 0.8 * t**2, 0.5 * t**2, -0.2 * t])


def history_of_a_drive(tilt):
    """Two seconds, as an IMU feels them that is mistaken about its tilt."""
    past, step = history.History(), 0.002
    for cycle in range(10):
        sensor = strapdown.Strapdown()
        sensor.gyro_matrix[:], sensor.accel_scale[:] = np.eye(3), 1
        for t in 0.2 * cycle + step * np.arange(100):
            force = (velocity_at(t + step) - velocity_at(t)) / step + (0, 0, STANDARD_GRAVITY)
            strapdown.integrate(
                sensor, step, (0.0, 0.0, 0.0), tuple(force - np.cross(tilt, (0, 0, STANDARD_GRAVITY)))
            )
        history.push(past, sensor, (0.0, 0.0, 0.0))
    return past


@pytest.mark.parametrize("tilt", [(0, 0, 0), (0.02, -0.01, 0)])
def test_the_motion_since_any_moment(tilt):
    past = history_of_a_drive(tilt)
    history.correct(past, tilt)
    for lag in (0.0, 0.07, 0.2, 0.53, 1.31):
        since, gained = history.since(past, lag), velocity_at(2) - velocity_at(2 - lag)
        shortfall, _ = quad_vec(lambda t: velocity_at(2) - velocity_at(t), 2 - lag, 2)
        np.testing.assert_allclose(since.gained, gained, atol=1e-5)
        np.testing.assert_allclose(since.impulse, np.add(gained, (0, 0, STANDARD_GRAVITY * lag)), atol=1e-5)
        np.testing.assert_allclose(since.shortfall, shortfall, atol=1e-5)


def test_the_mean_velocity_over_a_span():
    mean, _ = quad_vec(velocity_at, 1.4, 1.7)
    since = history.mean_since(history_of_a_drive((0, 0, 0)), 0.45, 0.3)
    np.testing.assert_allclose(since.gained, velocity_at(2) - mean / 0.3, atol=1e-5)
    np.testing.assert_allclose(since.acceleration, (velocity_at(1.7) - velocity_at(1.4)) / 0.3, atol=1e-5)


def test_the_antenna_at_any_moment():
    """On a body that turns ever faster about the vertical."""
    past, sensor, step, mast = history.History(), strapdown.Strapdown(), 0.002, 2.0
    sensor.gyro_matrix[:] = np.eye(3)
    for cycle in range(10):
        sensor.window = strapdown.Window()
        for t in 0.2 * cycle + step * (np.arange(100) + 0.5):
            strapdown.integrate(sensor, step, (0.0, 0.0, 0.4 * t), (0.0, 0.0, 0.0))
        history.push(past, sensor, (mast, 0.0, 0.0))
    for lag in (0.0, 0.07, 0.2, 0.53, 1.31):
        place, velocity, _ = history.antenna_at(past, lag)
        expected = mast * np.exp(0.2j * (2 - lag) ** 2)
        assert complex(*place[:2]) == pytest.approx(expected, abs=0.003)
        assert complex(*velocity[:2]) == pytest.approx(0.4j * (2 - lag) * expected, abs=0.03)
