"""The comparison with the GNSS course, on headings whose error is known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.evaluation.course import compare_with_course
from fpf_attitude.evaluation.running import Estimate
from fpf_attitude.recordings.interpolation import to_wxyz
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Aid

RATE = 10
T = np.arange(300 * RATE) / RATE
YAW = 2 + np.sin(T / 12)
LEVEL = Rotation.identity()
BOULDER = (40.0, -105.3)  # where the declination is between 7 and 8° east
METRES = np.array([111_035.0, 85_394.0])  # in a degree of latitude and of longitude there


def compared(error=0.0, speed=3.0, slip=0.0, noise=0.02, mounting=LEVEL, gyro_scale=1.0, **settings):
    """`error` and `slip` are in degrees, and `noise` is that of the fixes in m."""
    place = np.cumsum(speed * np.exp(1j * (YAW + np.radians(slip)))) / RATE
    fixes = np.column_stack([place.imag, place.real]) + np.random.default_rng(0).normal(0, noise, (len(T), 2))
    readings = np.column_stack([np.arange(len(T)), BOULDER + fixes / METRES])[::2]
    attitude = Rotation.from_rotvec(np.outer(YAW + np.radians(error), (0, 0, 1)))
    rows = np.zeros(len(T), [("turn_rate", float), ("status", int)])
    rows["turn_rate"] = gyro_scale * np.gradient(YAW, T)
    estimate = Estimate(to_wxyz(attitude * mounting), T >= 0, True, rows)
    given = Settings.from_mapping({"declination": 0.0} | settings)
    return compare_with_course({Aid.GNSS_FIX: readings}, estimate, T, given)


@pytest.mark.parametrize("error", [0 * T, 40 + 0 * T, -170 + 0 * T, T / 5, 60.0 * (T > 200)])
@pytest.mark.parametrize(
    "drive",
    [{}, {"noise": 1.0, "speed": 8.0}, {"speed": 0.5}, {"speed": np.where(T % 100 < 70, 3.0, -2.0)}],
    ids=["rtk", "noisy", "slow", "reversing"],
)
def test_the_error_is_found(error, drive):
    assert compared(error, **drive).error.rmse == pytest.approx(np.sqrt(np.mean(error**2)), abs=3)


@pytest.mark.parametrize("scale", [1.25, -1.0])
def test_a_wrong_gyro_is_not_taken_for_sideslip(scale):
    error = np.degrees((scale - 1) * np.sin(T / 12))
    assert compared(error, gyro_scale=scale).error.rmse == pytest.approx(np.std(error), rel=0.15)


@pytest.mark.parametrize(
    ("drive", "obstacle"),
    [
        ({"speed": 0.0, "noise": 1.0}, "slow"),
        ({"speed": 0.3, "noise": 2.0}, "slow"),
        ({"slip": 90.0 * (T % 80 > 50)}, "sideways"),
        ({"slip": 60 * np.sin(T / 5)}, "sideways"),
        ({"slip": -np.degrees(YAW)}, "sideways"),
        ({"platform": "multirotor"}, "multirotor"),
    ],
)
def test_a_course_that_says_nothing_of_the_heading_gives_no_figure(drive, obstacle):
    course = compared(**drive)
    assert (course.error, course.obstacle) == (None, obstacle)


def test_the_mounting_counts_and_without_it_only_an_offset_is_left():
    mounting = Rotation.from_euler("yz", [90, 30], degrees=True)  # the IMU's x points down
    assert compared(mounting=mounting, mounting_wxyz=to_wxyz(mounting).tolist()).error.rmse < 1
    assert compared(mounting=mounting).error.spread < 1


def test_a_heading_from_magnetic_north_is_allowed_the_declination():
    course = compared(7.5, declination=None)  # magnetic north lies clockwise of true north, so yaw reads high
    assert course.error.rmse < 1 and course.declination == pytest.approx(7.5, abs=0.5)
