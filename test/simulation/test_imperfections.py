import dataclasses

import numpy as np
import pytest

from fpf_attitude.simulation.imperfections import PERFECT, UNCALIBRATED, miscalibrate
from fpf_attitude.simulation.sensors import simulate


def test_an_uncalibrated_sensor_has_errors_of_the_stated_sizes():
    t, probes = np.array([5.0, 5, 5, 5, 305]), np.vstack([np.zeros(3), np.eye(3), np.zeros(3)])
    gyro, accel, mag = np.swapaxes(
        [miscalibrate(t, probes, probes, probes, seed) for seed in range(400)], 0, 1
    )
    gyro_gain, accel_gain, mag_gain = (each[:, 1:4] - each[:, :1] - np.eye(3) for each in (gyro, accel, mag))
    diagonal = np.eye(3, dtype=bool)
    for drawn, size in [
        (np.degrees(gyro[:, 0]), 1.0),
        (np.degrees(gyro[:, 4] - gyro[:, 0]), 0.5),
        (gyro_gain[:, diagonal], 0.015),
        (gyro_gain[:, ~diagonal], 0.007),
        (accel[:, 0], 0.35),
        (accel_gain[:, diagonal], 0.01),
        (mag[:, 0], 20e-6),
        (mag_gain, 0.015),
    ]:
        assert np.sqrt(np.mean(drawn**2)) == pytest.approx(size, rel=0.08)
    assert np.std(mag_gain - np.swapaxes(mag_gain, 1, 2)) < 0.002


def test_the_stated_flaws_undo_the_errors():
    errors = dataclasses.replace(
        UNCALIBRATED, hard_iron=60e-6, gyro_noise_density=0, accel_noise_density=0, mag_noise_density=0
    )
    run, exact = (simulate("handheld", 10, 20, errors=each) for each in (errors, PERFECT))
    assert np.linalg.norm(run.flaws.mag_bias) == pytest.approx(60e-6)
    for name in ("gyro", "accel", "mag"):
        gain, bias = getattr(run.flaws, f"{name}_gain"), getattr(run.flaws, f"{name}_bias")
        undone = np.linalg.solve(gain, (getattr(run, name) - bias).T).T
        np.testing.assert_allclose(undone, getattr(exact, name), atol=1e-12)


def test_a_seed_gives_the_readings_of_earlier_releases():
    run = simulate("car", 10, 20, seed=3)
    np.testing.assert_allclose(run.gyro[-1], [-0.0068006, 0.0062943854, -0.014075476], rtol=1e-6)
    np.testing.assert_allclose(run.accel[-1], [0.015418177, -0.2353481, 9.5809566], rtol=1e-6)
    np.testing.assert_allclose(run.mag[-1], [3.912973e-06, 1.9564868e-05, -4.3879126e-05], rtol=1e-6)
