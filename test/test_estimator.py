"""The public API: its contract, its errors, and that every way in gives the same estimates."""

import copy
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest

import fpf_attitude
from fpf_attitude import Estimator, InputError, Status, estimate
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream.samples import Samples

RUN = simulate("handheld", rate=50, duration=8)
DATA = (RUN.t, RUN.gyro, RUN.accel, RUN.mag)


def assert_same(result, other, rows=slice(None)):
    for name in ("quat_wxyz", "covariance", "gyro_bias", "status", "rate", "acceleration"):
        np.testing.assert_array_equal(getattr(result, name)[rows], getattr(other, name))


def test_every_public_name_resolves():
    assert [getattr(fpf_attitude, name).__name__ for name in fpf_attitude.__all__] == fpf_attitude.__all__
    assert not hasattr(fpf_attitude, "Estimater")


@pytest.mark.parametrize("name", FILTERS)
def test_sample_by_sample_equals_all_at_once(name):
    result, estimator = estimate(*DATA, filter=name), Estimator(name)
    for row, sample in enumerate(zip(*DATA, strict=True)):
        estimator.update(*sample)
        for attribute in ("quat_wxyz", "covariance", "gyro_bias", "status"):
            np.testing.assert_array_equal(getattr(estimator, attribute), getattr(result, attribute)[row])


def test_stretches_of_two_streams_equal_all_at_once():
    result, estimator = estimate(*DATA), Estimator()
    for start, end in itertools.pairwise([0, 1, 1, 57, 300, 400]):
        t, gyro, accel, mag = (column[start:end] for column in DATA)
        assert_same(
            result, estimator.process(Samples(t, gyro, accel, t, mag, np.arange(len(t)))), slice(start, end)
        )


def test_outputs_are_causal():
    assert_same(estimate(*DATA), estimate(*(column[:237] for column in DATA)), slice(237))


@pytest.mark.parametrize("diffusion", ["deterministic", "random"])
def test_the_seed_decides_the_particles(diffusion):
    first, again, other = (estimate(*DATA, seed=seed, diffusion=diffusion) for seed in (3, 3, 4))
    assert_same(first, again)
    assert not np.array_equal(first.quat_wxyz, other.quat_wxyz)


def test_reset_forgets_everything():
    estimator = Estimator()
    estimator.update(100.0, (0, 0, 1), (9.81, 0, 0))
    estimator.reset()
    assert np.isnan(estimator.quat_wxyz).all() and estimator.statistics()["imu_samples"] == 0
    assert_same(estimate(*DATA), estimator.process(Samples(*DATA[:3], RUN.t, RUN.mag, np.arange(400))))


def test_rows_before_the_first_usable_sample_are_nan():
    accel = RUN.accel.copy()
    accel[:3] = np.nan
    result = estimate(RUN.t, RUN.gyro, accel, RUN.mag)
    for values in (result.quat_wxyz, result.covariance, result.gyro_bias):
        assert np.isnan(values[:3]).all() and np.isfinite(values[3:]).all()
    assert (result.status & Status.STARTED).tolist() == [0] * 3 + [1] * 397


def test_no_samples_give_no_rows():
    result = estimate([], [], [])
    assert (result.quat_wxyz.shape, result.covariance.shape) == ((0, 4), (0, 3, 3))


def test_the_cloud_has_the_reported_attitude_as_its_mean():
    estimator = Estimator(particles=50)
    assert estimator.particles_wxyz.shape == (0, 4)
    for sample in zip(*(column[:333] for column in DATA), strict=True):
        estimator.update(*sample)
    cloud = estimator.particles_wxyz
    assert cloud.shape == (50, 4)
    assert abs(np.linalg.eigh(cloud.T @ cloud)[1][:, -1] @ estimator.quat_wxyz) == pytest.approx(1, abs=1e-10)


@pytest.mark.long
def test_noise_can_be_changed_while_it_runs():
    def yaw_variance(**change):
        estimator = Estimator(model="ideal", initial_orientation_wxyz=(1, 0, 0, 0), initial_stddev=0.01)
        for step in range(401):
            if step == 201:
                estimator.retune(**change)
            estimator.update(step / 50, (0, 0, 0), (0, 0, 9.81))
        return estimator.covariance[2, 2]

    added = yaw_variance(gyro_noise_density=0.02) - yaw_variance(gyro_noise_density=0)
    assert added == pytest.approx(0.02**2 * 4, rel=0.01)
    with pytest.raises(InputError, match="particles cannot change"):
        Estimator().retune(particles=64)


def test_axes_and_units_are_undone():
    order, signs = [1, 2, 0], np.array([1, -1, -1])
    gyro, accel, mag = (np.empty_like(RUN.gyro) for _ in range(3))
    gyro[:, order], accel[:, order], mag[:, order] = (
        np.degrees(RUN.gyro) * signs,
        RUN.accel * signs,
        RUN.mag * signs,
    )
    axes = dict.fromkeys(("gyro_axes", "accel_axes", "mag_axes"), "y,-z,-x")
    result = estimate(RUN.t, gyro, accel, mag, gyro_unit="deg/s", **axes)
    np.testing.assert_allclose(result.quat_wxyz, estimate(*DATA).quat_wxyz, atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"filter": "ekf"}, "filter must be one of fpf, "),
        ({"particles": 10**9}, "particles must be a whole number from 8 to 5000"),
        ({"particles": 10}, "at least 24"),
        ({"particles": 32.5}, "whole number"),
        ({"use_mag": "no"}, "true or false"),
        ({"gyro_noise_density": float("nan")}, "gyro_noise_density must be a number"),
        ({"initial_orientation_wxyz": (1, 0, 0)}, "4 numbers"),
        ({"mag_axes": "x,x,z"}, "once each"),
        ({"mag_soft_iron": np.zeros((3, 3))}, "determinant"),
        ({"mounting_wxyz": (0, 0, 0, 0)}, "zero vector"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        Estimator(**settings)


def test_badly_shaped_input_is_refused_by_name():
    with pytest.raises(InputError, match=r"accel must have the shape \(400, 3\).*\(3, 400\)"):
        estimate(RUN.t, RUN.gyro, RUN.accel.T)
    with pytest.raises(InputError, match="t must be an array of numbers"):
        estimate(["noon"], [[0, 0, 0]], [[0, 0, 9.81]])
    with pytest.raises(InputError, match="three numbers"):
        Estimator().update(0.0, (0.0,), (0, 0, 9.81))


WITHOUT_NUMBA = """
import sys
sys.modules["numba"] = None
import numpy as np
from fpf_attitude import estimate
data = np.load(sys.argv[1])
np.save(sys.argv[2], [estimate(*data.values(), filter=name).quat_wxyz for name in sys.argv[3:]])
assert not {"rclpy", "rosbags", "matplotlib", "click"} & set(sys.modules)
"""


@pytest.mark.long
def test_without_numba_it_says_so_once_and_gives_the_same_estimates(tmp_path):
    np.savez(tmp_path / "in.npz", *DATA)
    command = [sys.executable, "-c", WITHOUT_NUMBA, tmp_path / "in.npz", tmp_path / "out.npy", *FILTERS]
    plain = subprocess.run(command, capture_output=True, text=True, check=False)
    assert plain.returncode == 0, plain.stderr
    assert plain.stderr.count("\n") == 1 and "Numba" in plain.stderr
    compiled = [estimate(*DATA, filter=name).quat_wxyz for name in FILTERS]
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), compiled, atol=1e-8)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda estimator: pickle.loads(pickle.dumps(estimator))]
)
def test_a_copy_is_independent_and_goes_on_identically(name, duplicate):
    def feed(estimator, rows):
        for sample in zip(*(column[rows] for column in DATA), strict=True):
            estimator.update(*sample)
        return estimator.quat_wxyz

    original, whole = Estimator(name, diffusion="random"), estimate(*DATA, filter=name, diffusion="random")
    feed(original, slice(233))
    twin = duplicate(original)
    np.testing.assert_array_equal(twin.quat_wxyz, whole.quat_wxyz[232])
    for estimator in (twin, original):
        np.testing.assert_array_equal(feed(estimator, slice(233, None)), whole.quat_wxyz[-1])
