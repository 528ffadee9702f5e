"""The monitor's parts, each alone, and what is told of them."""

import math

import numpy as np
import pytest
from short_runs import RATE, driving, fed

from fpf_attitude.estimator import input_states, take_changes
from fpf_attitude.models.imu.aids import repeats
from fpf_attitude.models.imu.integrity import comparison, fault, life
from fpf_attitude.models.imu.integrity.comparison import Comparison, Quantity

SPEED = Quantity(fault.SPEED, 0.1, 0.0, 0.2, False)


def test_an_input_is_rejected_for_as_long_as_there_is_an_objection():
    own, states = life.Life(), []
    for objection, is_present, served in [
        (fault.NONE, False, 0),
        (fault.NONE, True, 0),
        (fault.NONE, True, life.PROBATION_TIME),
        (fault.TURN, True, 0),
        (fault.SPEED, False, 0),
        (fault.NONE, True, 0),
    ]:
        own.objection, own.served = objection, own.served + served
        life.advance(own, is_present, 1.0)
        states.append(life.STATES[own.state])
    assert states == ["absent", "on probation", "active", "rejected", "rejected", "on probation"]
    assert own.reason == fault.TURN and [life.take_reset(own), life.take_reset(own)] == [True, False]


def compared(each, factor, steps, seed=0):
    """Whether there is a conflict after each step, for a speed of 3 m/s that is read `factor` times."""
    conflicts = []
    for x, y in 3 + np.random.default_rng(seed).normal(0, 0.07, (steps, 2)):
        comparison.compare(each, SPEED, complex(x), complex(factor * y), complex(x), 0.0)
        conflicts.append(each.is_conflict)
    return conflicts


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_is_no_conflict_in_an_hour(seed):
    assert not any(compared(Comparison(), 1, 3600, seed))


@pytest.mark.parametrize("factor", [-1, 0, 2, 1e6])
@pytest.mark.parametrize("lasts", [5, 5000])
def test_a_conflict_shows_in_seconds_and_ends_however_long_it_lasted(factor, lasts):
    moving, standing = Comparison(), Comparison()
    for each in moving, standing:
        assert all(compared(each, factor, lasts)[2:])
    assert not any(compared(moving, 1, 20)[10:])
    for _ in range(35):
        comparison.idle(standing)
    assert not standing.is_conflict


@pytest.mark.parametrize(("rate", "is_stuck"), [(0.0, False), (0.2, True)])
def test_a_repeat_is_stuck_only_once_the_body_has_turned_and_until_it_changes(rate, is_stuck):
    each = repeats.Repeats()
    for _ in range(50):
        repeats.note(each, (1.0, 0.0, math.nan))
        repeats.follow_direction(each, (0.0, 0.0, 0.2 * rate), 0.2, False)
    assert each.is_stuck == is_stuck
    repeats.note(each, (1.1, 0.0, math.nan))
    assert not each.is_stuck


def test_a_rejection_and_the_return_are_each_told_once():
    run = driving(130)
    run.speed[60 * RATE : 75 * RATE] *= 2
    estimator = fed(run, "speed", "gnss_velocity").estimator
    of_wheels = [each for each in take_changes(estimator) if "wheels is" in each]
    states = [each.partition("now ")[2].partition(":")[0] for each in of_wheels]
    assert states == ["on probation", "active", "rejected", "on probation", "active"]
    assert "differs from" in of_wheels[2] and take_changes(estimator) == []
    expected = {"input.wheels": "active", "input.heading": "absent", "north": "true"}
    assert input_states(estimator).items() >= expected.items()


def test_a_jump_of_the_heading_is_told_with_its_size_and_reason():
    run = driving(90)
    run.heading[50 * RATE :] += 1
    jumps = [each for each in take_changes(fed(run, "heading").estimator) if "jumped" in each]
    assert len(jumps) == 2 and jumps[1] == "The heading jumped by +57°, as the outside heading gave north"
