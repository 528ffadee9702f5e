"""The accuracy reached, held against optical truth, simulated truth and VQF. Angles are in degrees."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude import Estimator, estimate, smooth
from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees, rmse
from fpf_attitude.recordings import open_recording
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.motions import SCENARIOS
from fpf_attitude.simulation.sensors import SensorErrors, simulate

pytestmark = pytest.mark.long


def load(folder, pattern):
    """The arguments of `estimate`, and the truth wherever it is scored."""
    (path,) = folder.glob(pattern)
    recording = open_recording(path)
    samples, reference = recording.load().samples, recording.reference()
    truth = np.where(reference.scored[:, None], reference.quat_wxyz, np.nan)
    return (samples.t, samples.gyro, samples.accel, samples.mag), truth


def readings(run):
    return run.t, run.gyro, run.accel, run.mag


def score(quats, truth):
    errors = attitude_errors(quats, truth)
    return np.degrees([rmse(errors.total), rmse(errors.inclination)])


def peer(t, *sensors):
    vqf = pytest.importorskip("vqf", reason="needs the peer, vqf")
    return vqf.VQF(np.mean(np.diff(t))).updateBatch(*map(np.ascontiguousarray, sensors))


@pytest.mark.parametrize(
    ("trial", "total", "inclination"),
    [
        ("broad/05_*", 0.8, 0.37),
        ("broad/16_*", 0.9, 0.62),
        ("broad/21_*", 2.2, 1.25),
        ("broad/31_*", 2.2, 1.1),
        ("phones/*texting*", 5.0, 2.0),
        ("phones/*running*", 7.0, 4.0),
    ],
)
def test_recordings(shared_data, trial, total, inclination):
    data, truth = load(shared_data, trial)
    result = estimate(*data)
    assert np.all(score(result.quat_wxyz, truth) < (total, inclination))
    assert score(estimate(*data[:3]).quat_wxyz, truth)[1] < 1.1 * inclination
    if "broad" in trial:
        values = nees(attitude_errors(result.quat_wxyz, truth).vector, result.covariance)
        assert coverage(values) > 0.9 and np.nanmedian(values) > 0.2


def test_the_other_filters_come_within_a_tenth(shared_data):
    data, truth = load(shared_data, "broad/29_*")
    scores = np.array([score(estimate(*data, filter=name).quat_wxyz, truth) for name in FILTERS])
    np.testing.assert_allclose(scores / scores[0], 1, atol=0.1)


def test_a_start_in_full_motion(shared_data):
    data, truth = load(shared_data, "broad/07_*")
    length, scored = round(5 / data[0][1]), np.isfinite(truth[:, 0])
    starts = np.random.default_rng(0).choice(np.flatnonzero(scored[:-length] & scored[length:]), 30)
    ends = [
        estimate(*(column[start : start + length + 1] for column in data)).quat_wxyz[-1] for start in starts
    ]
    assert np.degrees(np.median(attitude_errors(np.array(ends), truth[starts + length]).total)) < 3


@pytest.mark.parametrize("rate", [30, 100, 1000])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_simulated_inclination_is_no_worse_than_vqf(scenario, rate):
    ours = theirs = 0.0
    for seed in 200, 201:
        run = simulate(scenario, rate, duration=90, seed=seed)
        ours += score(estimate(*readings(run)).quat_wxyz, run.quat_wxyz)[1]
        theirs += score(peer(*readings(run))["quat9D"], run.quat_wxyz)[1]
    assert ours < theirs


def test_without_a_field_the_yaw_variance_covers_the_drift():
    ratios = []
    for seed in range(12):
        run = simulate("wheeled", 30, duration=40, seed=seed, errors=SensorErrors(gyro_bias=np.radians(1)))
        moving = slice(300, None)  # with no rest, the bias about the vertical stays unknown
        result = estimate(*(column[moving] for column in readings(run)[:3]))
        heading = np.unwrap(attitude_errors(result.quat_wxyz, run.quat_wxyz[moving]).vector[:, 2])
        ratios.append((heading[-1] - heading[0]) / np.sqrt(result.covariance[-1, 2, 2]))
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.5


def test_a_late_magnetometer_and_a_badly_scaled_gyro_are_learnt():
    run = simulate("handheld", 200, duration=170, magnets=False)
    lap = np.where(run.t[:, None] > 90, run.quat_wxyz, np.nan)
    sound = score(estimate(*readings(run)).quat_wxyz, lap)
    spoilt = estimate(run.t, run.gyro * (1.015, 0.985, 1.015), run.accel, np.roll(run.mag, 8, axis=0))
    assert np.all(score(spoilt.quat_wxyz, lap) < sound + 0.3)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("degrees", [(6, 0, 0), (0, 40, 0), (0, 0, 170), (180, 0, 0), (70, -70, 90)])
def test_a_turn_that_the_gyro_missed_is_noticed(name, degrees):
    estimator, truth = Estimator(name, self_calibration=False), Rotation.from_rotvec(np.radians(degrees))
    gravity_and_field = np.array([[0, 0, 9.81], [0, 20, -40]])
    turned, spreads = truth.inv().apply(gravity_and_field), []
    for step in range(2500):
        estimator.update(step / 100, (0, 0, 0), *(gravity_and_field if step < 1500 else turned))
        spreads.append(np.trace(estimator.covariance))
    assert max(spreads[1500:]) > 2 * spreads[1499]
    assert np.degrees((Rotation.from_quat(np.roll(estimator.quat_wxyz, -1)) * truth.inv()).magnitude()) < 3


@pytest.mark.parametrize("stddev", [0.05, 1.0, np.pi])
def test_it_recovers_from_any_given_attitude(stddev):
    run = simulate("handheld", duration=15, magnets=False)
    for start in np.random.default_rng(1).normal(size=(20, 4)):
        result = estimate(*readings(run), initial_orientation_wxyz=start, initial_stddev=stddev)
        assert score(result.quat_wxyz[-100:], run.quat_wxyz[-100:])[0] < 3


def drift(quats, t, truth):
    heading = attitude_errors(quats, truth).vector[(t > t[0] + 3) & np.isfinite(truth[:, 0]), 2]
    return np.degrees(rmse(np.unwrap(heading) - np.unwrap(heading)[0]))


@pytest.mark.parametrize("method", [estimate, smooth])
def test_a_field_that_varies_along_a_swing_is_no_hard_iron(shared_data, method):
    data, truth = load(shared_data, "wand/09_trial1*")
    assert score(method(*data).quat_wxyz, truth)[0] < 1.2


def test_a_magnetometer_s_delay_is_no_hard_iron(shared_data):
    data, truth = load(shared_data, "broad/07_*")
    rows = data[0] > data[0][0] + 55
    quats = estimate(*(column[rows] for column in data)).quat_wxyz
    assert score(quats[1500:], truth[rows][1500:])[0] < 3


@pytest.mark.parametrize(
    ("trial", "inclination", "most_drift"),
    [("cameras/*", 0.88, 2.0), ("drones/euroc_v101*", 1.5, 30), ("dropouts/*trefoil_fast*", 3.5, 3.5)],
)
def test_recordings_with_no_magnetometer(shared_data, trial, inclination, most_drift):
    data, truth = load(shared_data, trial)
    quats = estimate(*data[:3]).quat_wxyz
    assert score(quats, truth)[1] < inclination and drift(quats, data[0], truth) < most_drift


def test_the_particles_smooth_a_start_in_motion_as_the_kalman_filter_does(shared_data):
    data, _ = load(shared_data, "cameras/*")
    for start in range(2, 50, 2):
        rows = (data[0] >= data[0][0] + start) & (data[0] < data[0][0] + start + 35)
        ours, kalman = (smooth(*(each[rows] for each in data[:3]), filter=name) for name in ("fpf", "iekf"))
        assert score(ours.quat_wxyz, kalman.quat_wxyz)[1] < 0.2
