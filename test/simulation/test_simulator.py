import functools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.simulation.motions import SCENARIOS
from fpf_attitude.simulation.paths import ROTOR_DRAG
from fpf_attitude.simulation.sensors import CONSUMER, EARTH_FIELD, PERFECT, simulate

GRAVITY = np.array([0, 0, 9.80665])


@functools.cache
def exact(scenario, rate=100, duration=None):
    return simulate(scenario, rate, duration, errors=PERFECT)


def attitude(run):
    return Rotation.from_quat(run.quat_wxyz[:, [1, 2, 3, 0]])


def running_product(turns):
    """Every prefix product of a sequence of rotations, by doubling."""
    quats, reach = turns.as_quat(), 1
    while reach < len(quats):
        quats[reach:] = (Rotation.from_quat(quats[:-reach]) * Rotation.from_quat(quats[reach:])).as_quat()
        reach *= 2
    return Rotation.from_quat(quats)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_dead_reckoning_follows_the_truth(scenario):
    run, dt = exact(scenario, 1000, 20), 1e-3
    truth = attitude(run)
    reckoned = truth[0] * running_product(Rotation.from_rotvec(run.gyro[1:] * dt))
    assert (reckoned * truth[1:].inv()).magnitude().max() < 1e-8
    midway = reckoned * Rotation.from_rotvec(-run.gyro[1:] * dt / 2)
    velocity = np.cumsum(midway.apply(run.accel[1:]) - GRAVITY, axis=0) * dt
    assert np.abs(run.velocity).max() > 0.3
    np.testing.assert_allclose(velocity, run.velocity[1:], atol=1e-4)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_slow_sample_is_the_mean_of_the_fast_ones_before_it(scenario):
    slow, fast = exact(scenario, 25, 20), exact(scenario, 1000, 20)
    assert (attitude(slow) * attitude(fast)[::40].inv()).magnitude().max() < 1e-8
    np.testing.assert_allclose(slow.mag, fast.mag[::40], atol=1e-12)
    for name, tolerance in (("gyro", 1e-3), ("accel", 5e-3)):
        means = getattr(fast, name)[1:-39].reshape(-1, 40, 3).mean(axis=1)
        np.testing.assert_allclose(getattr(slow, name)[1:], means, atol=tolerance)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_laps_join_at_rest(scenario):
    motion = SCENARIOS[scenario](np.random.default_rng(1))
    ends, velocity = motion.path(np.array([0.0, motion.lap]))
    assert (ends[0] * ends[1].inv()).magnitude() < 1e-9
    np.testing.assert_allclose(velocity, 0, atol=1e-9)


def test_the_wheeled_robot_drives_hundreds_of_metres_with_stops():
    speed = np.linalg.norm(exact("wheeled").velocity, axis=1)
    assert 300 < speed.sum() / 100 < 400
    assert np.count_nonzero(np.diff((speed[::100] > 0.5).astype(int)) == -1) == 3


def test_the_car_feels_its_acceleration_and_the_bend():
    run = exact("car")
    speed = np.linalg.norm(run.velocity, axis=1)
    assert speed[1600] - speed[400] == pytest.approx(30, abs=0.1)
    assert (speed[1400] - speed[600]) / 8 == pytest.approx(3, abs=0.02)
    bend = slice(3200, 5800)
    force = attitude(run)[bend].apply(run.accel[bend])
    sideways = np.cross(run.velocity[bend], force)[:, 2] / speed[bend]
    assert sideways.mean() == pytest.approx(30 * np.radians(120) / 30, rel=0.02)


def test_the_multirotor_feels_only_drag_across_its_thrust():
    run = exact("multirotor", 10)
    drag = -ROTOR_DRAG * attitude(run).apply(run.velocity, inverse=True)
    assert np.std((run.accel - drag)[:, :2]) < 0.15
    assert attitude(run).apply([0, 0, 1])[:, 2].min() < np.cos(np.radians(15))
    assert exact("multirotor", 1000, 20).accel[8000:, 2].std() > 4


def test_magnets_come_and_go():
    run = exact("handheld")
    stray = np.linalg.norm(attitude(run).apply(run.mag) - EARTH_FIELD, axis=1)
    assert stray[3500] > 24e-6 and stray[1000] < 0.2e-6
    clean = simulate("handheld", 10, 40, errors=PERFECT, magnets=False)
    np.testing.assert_allclose(attitude(clean).apply(clean.mag) - EARTH_FIELD, 0, atol=1e-15)


@pytest.mark.parametrize("rate", [200, 1000])
def test_noise_is_a_density_and_the_bias_is_the_stated_one(rate):
    run = simulate("wheeled", rate, 4)
    noise = run.gyro - run.gyro_bias
    assert noise.std() == pytest.approx(CONSUMER.gyro_noise_density * rate**0.5, rel=0.05)
    assert np.abs(noise.mean(axis=0)).max() < 3e-4 < np.abs(run.gyro_bias).max()
    np.testing.assert_allclose(run.gyro_bias[:: rate // 10], simulate("wheeled", 10, 4).gyro_bias)


def test_the_seed_decides_everything():
    first, again, other = (simulate("handheld", 50, 5, seed) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.gyro, again.gyro)
    assert not np.allclose(first.quat_wxyz, other.quat_wxyz)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("boat",), "handheld, wheeled"),
        (("car", float("nan")), "rate"),
        (("car", 100, 0), "duration"),
        (("car", 100, 1, -1), "seed"),
        (("car", 1000, 1e5), "limit"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(*arguments)


@pytest.mark.parametrize("name", ["car.mcap", "car.csv"])
def test_the_command_writes_a_recording_with_its_truth(cli, name):
    assert cli("simulate", "car", "-o", name, "--rate", 30, "--duration", 10, "--seed", 2).status == 0
    recording, run = open_recording(name), simulate("car", 30, 10, 2)
    samples = recording.load().samples
    for field in ("t", "gyro", "accel", "mag"):
        np.testing.assert_allclose(getattr(samples, field), getattr(run, field), rtol=1e-7)
    np.testing.assert_allclose(recording.reference().quat_wxyz, run.quat_wxyz, atol=1e-9)
