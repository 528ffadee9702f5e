"""The accuracy reached on real vehicles and raw phones. Angles are in degrees."""

from types import SimpleNamespace

import numpy as np
import pytest
from outcomes import Outcome

from fpf_attitude import smooth

pytestmark = pytest.mark.long


def load(folder, name):
    with np.load(folder / f"{name}.npz") as arrays:
        return SimpleNamespace(**{key: arrays[key].astype(float) for key in arrays})


def rms(outcome, errors, after):
    return np.sqrt(np.nanmean(errors[outcome.t > after] ** 2))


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
