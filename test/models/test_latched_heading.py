"""A heading that comes once and is not repeated while the robot stands, as AMCL's."""

import numpy as np
import pytest
from short_runs import fed, moving
from synthetic import euler

from fpf_attitude import Status


def parked(seconds, roll=0.0):
    run = moving(lambda t: euler(2 + 0 * t, 0 * t, roll * np.sin(3 * t)), seconds)
    run.heading = np.full(len(run.t), np.nan)
    return run


@pytest.mark.parametrize("age", [0.0, 600.0, -2.0])
@pytest.mark.parametrize("when", [0.0, 0.5, 4.0])
def test_it_is_taken_whenever_it_comes_and_its_silence_is_no_finding(when, age):
    run = parked(12)
    run.heading[np.searchsorted(run.t, when)] = 2.0
    outcome = fed(run, "heading", late=age, stddev=0.02, use_heading=True)
    later = run.t > when + 2
    assert outcome.heading[later].max() < 2 and outcome.yaw_stddev[later].max() < 15
    assert outcome.has(Status.TRUE_NORTH)[later].all() and not outcome.codes


def test_swaying_on_the_spot_is_standing_too():
    run = parked(12, roll=0.02)
    run.heading[0] = 2.0
    outcome = fed(run, "heading", late=600, use_heading=True)
    assert not outcome.has(Status.REST).any() and outcome.heading[run.t > 3.5][0] < 2 and not outcome.codes


@pytest.mark.parametrize("stddev", [0.02, 0.26])
@pytest.mark.parametrize("wrong", [1.5, 0.5])
@pytest.mark.parametrize("tries", [1, 2])
def test_a_new_pose_replaces_a_wrong_one_while_it_stands(wrong, stddev, tries):
    run = parked(12)
    run.heading[np.searchsorted(run.t, [0, 6.5, 7])] = wrong, np.nan if tries == 1 else 2.1, 2.0
    outcome = fed(run, "heading", stddev=stddev, use_heading=True)
    assert outcome.heading[run.t > 10].max() < 2


def test_the_last_pose_of_a_drive_does_not_replace_the_mean_of_many():
    run = moving(lambda t: euler(0.4 * np.clip(t - 2, 0, 8)), 14)
    rows = np.arange(2 * 20, 10 * 20 + 1, 10)
    run.heading = np.full(len(run.t), np.nan)
    run.heading[rows] = 0.4 * (run.t[rows] - 2)
    run.heading[rows[-1]] += 0.12
    assert fed(run, "heading", stddev=0.06, use_heading=True).heading[-1] < 3


def test_one_from_before_a_turn_is_not_taken():
    run = moving(lambda t: euler(np.clip(t - 3, 0, 2)), 12)
    run.heading = np.where(np.arange(len(run.t)) == np.searchsorted(run.t, 8), 0.0, np.nan)
    assert not fed(run, "heading", late=6, use_heading=True).has(Status.HEADING_USED).any()


def test_a_streams_last_reading_is_not_taken_if_it_is_wild():
    run = parked(12)
    run.heading[run.t < 6] = 2.0
    run.heading[np.searchsorted(run.t, 6) : np.searchsorted(run.t, 6) + 4] = np.nan
    run.heading[np.searchsorted(run.t, 6) + 4] = 0.0
    assert fed(run, "heading", stddev=0.02, use_heading=True).heading[run.t > 2].max() < 3
