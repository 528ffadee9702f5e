import numpy as np
import pytest

from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.simulation.one_way import ONE_WAY_SCENARIOS
from fpf_attitude.simulation.sensors import PERFECT, simulate


@pytest.mark.parametrize("scenario", ONE_WAY_SCENARIOS)
def test_it_rests_at_the_start_and_then_turns_left_for_good(scenario):
    motion = ONE_WAY_SCENARIOS[scenario](np.random.default_rng(2))
    t = np.arange(-1, 2 * motion.lap, 0.37)
    attitude, velocity = motion.path(motion.phase(t))
    yaw = np.unwrap(attitude.as_euler("ZYX")[:, 0])
    assert motion.lap == 1200
    assert np.ptp(yaw[t < 9.9]) == 0 == np.abs(velocity[t < 9.9]).max()
    assert np.linalg.norm(velocity[t > 25], axis=1).min() > 0.3
    assert np.diff(yaw).min() > -0.05
    assert yaw[-1] - yaw[0] > 20 * 2 * np.pi


@pytest.mark.parametrize("scenario", ONE_WAY_SCENARIOS)
def test_the_readings_integrate_to_the_motion(scenario):
    run = simulate(scenario, 400, 35, errors=PERFECT)
    truth = to_rotation(run.quat_wxyz)
    force = (truth[1:].apply(run.accel[1:]) + truth[:-1].apply(run.accel[1:])) / 2
    np.testing.assert_allclose(np.cumsum(force - (0, 0, 9.80665), axis=0) / 400, run.velocity[1:], atol=2e-3)
    assert np.abs(np.diff(run.velocity, axis=0)).max() < 0.1  # no jump, as at a corner's end


def test_rough_ground_shakes_far_more_than_a_floor():
    smooth, rough = (simulate(name, 200, 22).accel[3000:, 2].std() for name in ("laps_smooth", "laps_rough"))
    assert smooth < 0.2 and rough > 1.5


def test_a_spin_reads_its_centripetal_acceleration():
    run = simulate("spin", 10, 30, errors=PERFECT)
    assert run.accel[150:, 0].mean() == pytest.approx(-0.5 * run.gyro[150:, 2].mean() ** 2, rel=1e-3)
