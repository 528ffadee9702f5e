"""Whatever comes late, early, impossible or not at all, compiled and plain code agree and never raise."""

import dataclasses
import functools

import numpy as np
import pytest

from fpf_attitude import Estimator, Status
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.settings.estimator import FILTERS, PLATFORMS
from fpf_attitude.simulation.aids import Gnss, Heading, Wheels
from fpf_attitude.simulation.sensors import simulate
from fpf_attitude.stream import entry

pytestmark = pytest.mark.long

RATE, SECONDS = 20, 7
INPUTS = ("speed", "gnss_velocity", "gnss_fix", "heading", "mag", "gyro", "accel")
AIDS = INPUTS[:4]
FAULTS = ("late", "early", "absent", "impossible")
SHIFTS = (0.11, 0.43, 1.31, 18.03, 1.7e9)  # s; none puts a reading on the edge of a limit
IMPOSSIBLE = (np.nan, np.inf, -np.inf, 0.0, -1.0, 5e-324, 1e-160, 700.0, -1e6, 1e160, 1.7e308)


@dataclasses.dataclass
class Readings:
    t: np.ndarray
    value: np.ndarray
    stddev: np.ndarray
    sent: np.ndarray


@functools.cache
def drive():
    return simulate("car", RATE, 120, wheels=Wheels(), gnss=Gnss(), heading=Heading())


def damage(readings, fault, rng):
    first = rng.choice([0, rng.integers(len(readings.t))])
    rows = slice(first, first + rng.choice([1, 5, 50, len(readings.t)]))
    if fault == "absent":
        readings.sent[rows] = False
    elif fault == "impossible":
        spoilt = (readings.value, readings.value, readings.stddev, readings.t[:, None])[rng.integers(4)]
        spoilt[rows, rng.choice([slice(None), rng.integers(spoilt.shape[1])])] = rng.choice(IMPOSSIBLE)
    else:
        readings.t[rows] += rng.choice(SHIFTS) * (-1 if fault == "late" else 1)


def damaged_drive(seed):
    """Every four seeds give each input each fault. The IMU is often spared, or little else would run."""
    rng, run, inputs = np.random.default_rng(seed), drive(), {}
    rows = rng.integers(len(run.t) - SECONDS * RATE) + np.arange(SECONDS * RATE)
    for index, name in enumerate(INPUTS):
        value = getattr(run, name)[rows].reshape(len(rows), -1)
        inputs[name] = Readings(run.t[rows], value, np.full(value.shape, 0.05), ~np.isnan(value[:, 0]))
        if name not in ("gyro", "accel") or seed // 4 % 3 == index - 5:
            damage(inputs[name], FAULTS[(seed + index) % 4], rng)
    # The better of two inputs hides the other.
    for name in ("heading", "gnss_velocity", "speed"):
        inputs[name].sent &= rng.random() < 0.7
    # Plain Python takes long over the particles' own gains, so most seeds have a Kalman filter.
    name = FILTERS[seed] if seed < len(FILTERS) else ("iekf", "mekf", "fpf", "iekf", "ukf")[seed % 5]
    settings = {"filter": name, "particles": 24, "platform": rng.choice(PLATFORMS)}
    settings |= {"self_calibration": bool(rng.random() < 0.7), "field_strength": rng.choice([0, 45e-6])}
    return inputs, settings | {"use_wheel_speed": True, "use_gnss": True, "use_heading": True}


def feed(estimator, inputs):
    """The attitudes, covariances and statuses, and whether north was being sought from GNSS."""
    gyro, accel, mag, outputs = inputs["gyro"], inputs["accel"], inputs["mag"], []
    for row in range(SECONDS * RATE):
        for name in AIDS:
            aid = inputs[name]
            if aid.sent[row]:
                stddev = [] if name == "speed" else [aid.stddev[row]]
                getattr(estimator, f"update_{name}")(aid.t[row], aid.value[row], *stddev)
        if mag.sent[row]:
            estimator.update_mag(mag.t[row], mag.value[row])
        if gyro.sent[row]:
            estimator.update(gyro.t[row], gyro.value[row], accel.value[row] * accel.sent[row])
        seeking = estimator.status & Status.GNSS_USED and not estimator.status & Status.HEADING_USED
        outputs.append((estimator.quat_wxyz, estimator.covariance, estimator.status, bool(seeking)))
    return map(np.array, zip(*outputs, strict=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*range(24), 197])  # 197 starts on an acceleration of 1e160
def test_a_damaged_drive(seed, uncompiled):
    if not entry.current().is_compiled:
        pytest.skip("needs Numba")
    inputs, settings = damaged_drive(seed)
    compiled = Estimator(**settings)
    with uncompiled():
        plain = Estimator(**settings)
    quats, covariances, statuses, seeking = feed(compiled, inputs)
    plain_quats, plain_covariances, plain_statuses, _ = feed(plain, inputs)

    started = statuses & Status.STARTED > 0
    assert np.isfinite(plain_quats[started]).all() and np.isfinite(plain_covariances[started]).all()
    # The particles' search for north magnifies rounding, so from there on they agree within the covariance.
    searched = np.logical_or.accumulate(seeking) & settings["filter"].startswith("fpf")
    np.testing.assert_allclose(plain_quats[~searched], quats[~searched], atol=1e-6)
    np.testing.assert_allclose(plain_covariances[~searched], covariances[~searched], rtol=1e-4, atol=1e-8)
    np.testing.assert_array_equal(plain_statuses[~searched], statuses[~searched])
    if searched.any():
        errors = attitude_errors(plain_quats[searched], quats[searched])
        assert np.all(errors.inclination**2 < covariances[searched, 0, 0] + covariances[searched, 1, 1])
        assert np.all(errors.heading**2 < 4 * (covariances + plain_covariances)[searched, 2, 2])
    else:
        assert plain.findings() == compiled.findings()
        assert plain.statistics() == pytest.approx(compiled.statistics(), abs=1e-4)
        for name, value in compiled.calibration().items():
            assert plain.calibration()[name] == pytest.approx(value, rel=1e-4, abs=1e-7), name
