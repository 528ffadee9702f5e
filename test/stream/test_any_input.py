"""No sequence of floats and stamps makes the estimator raise, hang, or lose its unit quaternion."""

import faulthandler

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import sense, swaying

from fpf_attitude import Estimator
from fpf_attitude.settings.estimator import FILTERS

pytestmark = pytest.mark.long

ROWS = 240
SOUND = sense(swaying, ROWS / 20, noisy=True, rate=20)
COLUMNS = {"t": [0], "arrival": [1], "mag_t": [2], "gyro": [3, 4, 5], "accel": [6, 7, 8], "mag": [9, 10, 11]}

# Any float at all is nearly always refused; the harder cases are those just sane enough to be used.
numbers = st.one_of(
    st.floats(),
    st.floats(-100, 100),
    st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.floats(-12, 12)),
    st.sampled_from([0.0, -1.0, 5e-324, 1e-160, 1e160, np.nan]),
)
damages = st.tuples(
    st.sampled_from([*COLUMNS.values(), [0, 2], [0, 1, 2], *([column] for column in range(3, 12))]),
    st.integers(0, ROWS - 1),
    st.sampled_from([1, 3, 40, ROWS]),
    st.sampled_from([lambda old, new: new + np.zeros_like(old), np.add, np.multiply]),
    numbers,
)


@pytest.fixture(autouse=True)
def end_a_hang():
    # Compiled code does not return to Python for a signal, so only ending the process stops it.
    faulthandler.dump_traceback_later(600, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


def assert_survives(estimator, table):
    """Feed rows of COLUMNS; returns whether the estimator started."""
    outputs = []
    for t, arrival, mag_t, *readings in table.tolist():
        estimator.update_mag(mag_t, readings[6:])
        estimator.update(t, readings[:3], readings[3:6], arrival=arrival)
        outputs.append(
            np.concatenate([estimator.quat_wxyz, estimator.covariance.ravel(), estimator.gyro_bias])
        )
    started = np.array(outputs)[np.logical_or.accumulate(~np.isnan(outputs).all(axis=1))]
    assert np.isfinite(started).all()
    np.testing.assert_allclose(np.linalg.norm(started[:, :4], axis=1), 1, atol=1e-9)
    assert np.isfinite(estimator.particles_wxyz).all()
    assert all(finding.message for finding in estimator.findings())
    assert estimator.statistics()["imu_samples"] <= len(table)
    return len(started) > 0


def sound_table():
    return np.column_stack([*[SOUND.t] * 3, SOUND.gyro, SOUND.accel, SOUND.mag])


@pytest.mark.parametrize("model", ["imu", "ideal"])
@pytest.mark.parametrize("name", FILTERS)
@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(faults=st.lists(damages, min_size=1, max_size=10))
def test_a_damaged_stream(name, model, faults):
    table = sound_table()
    with np.errstate(all="ignore"):
        for columns, start, length, operation, value in faults:
            rows = slice(start, start + length)
            table[rows, columns] = operation(table[rows, columns], value)
    assert_survives(Estimator(name, model=model, particles=24), table)


@pytest.mark.parametrize("model", ["imu", "ideal"])
@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("decades", [1, 4, 300])
def test_pure_noise_after_a_sound_start(name, model, decades):
    rng = np.random.default_rng(decades)
    noise = rng.normal(size=(400, 12)) * 10.0 ** rng.uniform(-decades, decades, (400, 12))
    noise[:, :3] = 1 + np.cumsum(0.1 * np.abs(noise[:, :1]), axis=0)
    assert assert_survives(Estimator(name, model=model, particles=24), np.vstack([sound_table()[:20], noise]))


@pytest.mark.parametrize("tesla", [231.0, 445.0, 3e8])
def test_a_field_millions_of_times_too_strong(tesla, uncompiled):
    table = sound_table()
    table[17:57, 9] = tesla
    with uncompiled():
        plain = Estimator("iekf")
    assert assert_survives(Estimator("iekf"), table) and assert_survives(plain, table)
