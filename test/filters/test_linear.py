"""A cycle with linear observations, against the textbook Kalman filter that carries everything as states."""

import numpy as np
import pytest
from scipy.special import iv

from fpf_attitude.filters import belief as beliefs
from fpf_attitude.filters import ring, step
from fpf_attitude.filters.belief import HEADING, MOVES_ALL, MOVES_GUARDED, MOVES_UNGUARDED, RING
from fpf_attitude.settings.estimator import FILTERS, Settings

STATES, PARAMETERS = 8, 8
BIAS, OFFSET = 3, 7
STDDEV = 1e-3  # so small that turns add
Belief = beliefs.sized(beliefs.Belief, states=STATES, parameters=PARAMETERS, rows=4)


def started(name, parameter_variance=STDDEV**2, **settings):
    belief = Belief()
    belief.dimension, belief.split_heading, belief.guard.offset = STATES, True, OFFSET
    belief.parameters.covariance[:] = np.diag([0, 0, *[parameter_variance] * (PARAMETERS - 2)])
    room = step.start(
        belief, Settings(**{"filter": name, "particles": 24} | settings), np.full(STATES, STDDEV)
    )
    step.clear(belief)
    return belief, room


def observe(belief, slopes, innovation, variance, gate=1e6, moves=MOVES_ALL):
    row = beliefs.add_observation(belief, 0, innovation, variance, gate, moves)
    belief.observations.per_state[row], belief.observations.per_parameter[row] = np.split(slopes, [STATES])


def mean_of(belief):
    return np.r_[2 * belief.quat[1:3], belief.states[HEADING:], belief.parameters.values]


def joint_covariance(belief):
    stacked = np.vstack([belief.parameters.sensitivity, np.eye(PARAMETERS)])
    joint = stacked @ belief.parameters.covariance @ stacked.T
    joint[:STATES, :STATES] += belief.covariance + belief.deferred
    return joint


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("drifts", [False, True])
def test_parameters_beside_the_filter_equal_parameters_in_its_state(name, drifts):
    rng, (belief, room), size = np.random.default_rng(0), started(name), STATES + PARAMETERS
    covariance = joint_covariance(belief)
    for _ in range(4):
        transition, noise = np.eye(size), np.zeros((size, size))
        transition[:STATES, BIAS:] += 0.2 * rng.normal(size=(STATES, size - BIAS))
        transition[BIAS:STATES, :BIAS] += 0.2 * rng.normal(size=(STATES - BIAS, BIAS))
        noise[:STATES, :STATES] = np.diag(rng.uniform(0.1, 1, STATES)) * STDDEV**2
        slopes, innovations = rng.normal(size=(3, size)), rng.normal(0, STDDEV, 3)
        step.clear(belief)
        belief.motion.transition[:], belief.motion.per_parameter[:] = np.hsplit(transition[:STATES], [STATES])
        belief.motion.noise[:] = noise[:STATES, :STATES]
        if drifts:
            belief.motion.parameters_drift = True
            belief.motion.drift[RING + 2 :] = rng.uniform(0.1, 1, PARAMETERS - 2) * STDDEV**2
            noise[STATES:, STATES:] = np.diag(belief.motion.drift)
        for row in range(3):
            observe(belief, slopes[row], innovations[row], STDDEV**2)
        before = mean_of(belief)
        assert step.run(belief, *room)

        covariance = transition @ covariance @ transition.T + noise
        gain = covariance @ slopes.T @ np.linalg.inv(slopes @ covariance @ slopes.T + STDDEV**2 * np.eye(3))
        covariance -= gain @ slopes @ covariance
        np.testing.assert_allclose(mean_of(belief) - before, gain @ innovations, atol=0.01 * STDDEV)
        np.testing.assert_allclose(joint_covariance(belief), covariance, atol=0.01 * STDDEV**2)
        np.testing.assert_allclose(belief.attitude_covariance, covariance[:3, :3], atol=0.01 * STDDEV**2)


@pytest.mark.parametrize("name", ["iekf", "fpf"])
def test_an_outlier_pulls_no_harder_than_a_reading_at_the_gate(name):
    def pull(sigmas):
        belief, room = started(name)
        observe(belief, np.eye(STATES + PARAMETERS)[BIAS], sigmas * 2**0.5 * STDDEV, STDDEV**2, gate=3)
        step.run(belief, *room)
        assert belief.observations.ratio[0] == pytest.approx(sigmas)
        return belief.states[BIAS] / (2**0.5 * STDDEV)

    assert [pull(sigmas) for sigmas in (1, 3, 30)] == pytest.approx([1 / 2, 3 / 2, 3 / 2 * 3 / 30])


@pytest.mark.parametrize("name", ["iekf", "fpf"])
@pytest.mark.parametrize(
    ("moves", "strength"), [(MOVES_UNGUARDED, 1), (MOVES_UNGUARDED, 0.4), (MOVES_GUARDED, 0)]
)
@pytest.mark.parametrize("of_parameters", [False, True])
def test_a_guarded_update_is_joseph_s_for_the_projected_gain(name, moves, strength, of_parameters):
    (belief, room), size = started(name, of_parameters * STDDEV**2), STATES + PARAMETERS
    belief.guard.strength, belief.guard.state[3:5], belief.guard.parameter[4:6] = (
        strength,
        (0.6, 0.8),
        (0.8, -0.6),
    )
    guarded = np.zeros((4, size))
    guarded[0, HEADING] = guarded[1, OFFSET] = 1
    guarded[2, :STATES], guarded[3, STATES:] = belief.guard.state, belief.guard.parameter
    projection = guarded.T @ guarded
    projection = projection if moves == MOVES_GUARDED else np.eye(size) - strength * projection
    slopes = np.random.default_rng(1).normal(size=size) * ((np.arange(size) >= STATES) == of_parameters)
    prior = joint_covariance(belief)
    observe(belief, slopes, STDDEV, STDDEV**2, moves=moves)
    step.run(belief, *room)

    gain = projection @ prior @ slopes / (slopes @ prior @ slopes + STDDEV**2)
    kept = np.eye(size) - np.outer(gain, slopes)
    posterior = kept @ prior @ kept.T + np.outer(gain, gain) * STDDEV**2
    np.testing.assert_allclose(mean_of(belief), gain * STDDEV, atol=1e-3 * STDDEV)
    np.testing.assert_allclose(joint_covariance(belief), posterior, atol=1e-3 * STDDEV**2)
    step.clear(belief)
    step.run(belief, *room)  # what was withheld goes back into the filter's own covariance
    np.testing.assert_allclose(belief.covariance, posterior[:STATES, :STATES], atol=1e-3 * STDDEV**2)


@pytest.mark.parametrize("name", ["iekf", "fpf"])
def test_a_held_parameter_stays_and_still_counts_as_unknown(name):
    (belief, room), size, held = started(name), STATES + PARAMETERS, 4
    belief.parameters.least_offer[held] = np.inf
    slopes = np.random.default_rng(1).normal(size=size) * (np.arange(size) >= STATES)
    prior = joint_covariance(belief)
    observe(belief, slopes, STDDEV, STDDEV**2)
    step.run(belief, *room)

    gain = prior @ slopes / (slopes @ prior @ slopes + STDDEV**2) * (np.arange(size) != STATES + held)
    kept = np.eye(size) - np.outer(gain, slopes)
    posterior = kept @ prior @ kept.T + np.outer(gain, gain) * STDDEV**2
    np.testing.assert_allclose(mean_of(belief), gain * STDDEV, atol=1e-3 * STDDEV)
    np.testing.assert_allclose(joint_covariance(belief), posterior, atol=1e-3 * STDDEV**2)


def test_shrinkage_applies_the_estimate_that_a_narrow_prior_would_give():
    belief, room = started("iekf", 1.0)
    shrinkage = belief.parameters.shrinkage
    shrinkage.first, shrinkage.variance, shrinkage.share = 2, 0.01, 1.0
    observe(belief, np.eye(STATES + PARAMETERS)[STATES + 2], 1.0, 0.25)
    step.run(belief, *room)
    assert belief.parameters.values[2] == pytest.approx(4 / (4 + 1 + 100))
    shrinkage.share = 0.0
    step.clear(belief)
    observe(belief, np.zeros(STATES + PARAMETERS), 0.0, 1.0)
    step.run(belief, *room)
    assert belief.parameters.values[2] == pytest.approx(4 / (4 + 1))


def see_the_angle(belief, room, angle, variance):
    """Both components of (cos θ, sin θ), which makes a von Mises likelihood."""
    step.clear(belief)
    for axis, value in enumerate((np.cos(angle), np.sin(angle))):
        slopes = np.eye(STATES + PARAMETERS)[STATES + RING + axis]
        observe(belief, slopes, value - belief.parameters.values[RING + axis], variance)
    assert step.run(belief, *room)


@pytest.mark.parametrize("name", ["fpf", "fpf_galerkin"])
def test_the_particles_on_the_ring_come_near_the_exact_posterior(name):
    belief, room = started(name)
    ring.begin(belief, 0.01)
    for _ in range(2):
        see_the_angle(belief, room, 2.0, 1.0)
    cosine, sine = belief.parameters.values[RING : RING + 2]
    assert np.arctan2(sine, cosine) == pytest.approx(2.0, abs=0.02)
    # The kernel is wide on purpose, which leaves the cloud a little less sure than it could be.
    assert 0.75 < np.hypot(cosine, sine) / (iv(1, 2) / iv(0, 2)) < 1.05
    assert not belief.ring.closes


@pytest.mark.parametrize("name", ["iekf", "ukf", "fpf_galerkin"])
def test_a_ring_that_closes_hands_its_angle_to_the_heading(name):
    belief, room = started(name)
    ring.begin(belief, 0.01)
    ring.begin(belief, 0.2**2)  # opening it again forgets the first
    see_the_angle(belief, room, -1.0, 1e4)
    assert belief.ring.variance == ring.UNIFORM_VARIANCE  # so little evidence waits for more
    while not belief.ring.closes:
        see_the_angle(belief, room, 2.0, 0.1)
    ring.end(belief, True)
    assert not belief.ring.is_open and belief.states[HEADING] == -belief.states[OFFSET]
    variance = belief.deferred[HEADING, HEADING]
    assert variance < 0.2**2 and abs(belief.states[HEADING] - 2.0) < (
        3 * variance**0.5 if "fpf" in name else 0.2
    )


def test_a_belief_that_overflows_says_so():
    belief, room = started("iekf")
    beliefs.add_noise(belief, BIAS, 1, 1e30)
    assert not step.run(belief, *room)
