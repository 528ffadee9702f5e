"""The smoother's passes, on runs that are short enough for plain Python. Angles are in degrees."""

import numpy as np
import pytest
from outcomes import Outcome
from short_runs import RATE, driving, moving
from synthetic import after_rest, euler, still, swaying, tumbling

from fpf_attitude import Status, smooth
from fpf_attitude.jit.structs import records
from fpf_attitude.models.imu.integrity import fault, life, log
from fpf_attitude.models.imu.integrity.state import Integrity
from fpf_attitude.models.imu.state import DIMENSION
from fpf_attitude.smoother import Smoother
from fpf_attitude.smoothing import backward, store
from fpf_attitude.smoothing.plan import Plan
from fpf_attitude.smoothing.records import Filtered, Smoothed
from fpf_attitude.stream.samples import Samples


def smoothed(run, *inputs, **given):
    return Outcome(run, *inputs, method=smooth, filter="iekf", **given)


@pytest.mark.parametrize("block", [6, 4, 1])
def test_the_backward_pass_is_the_recursion_in_blocks_of_any_length(block):
    rng, filtered, results = np.random.default_rng(0), records(Filtered, 6), records(Smoothed, 6)
    filtered["level"] = filtered["turn"] = (1, 0, 0, 0)
    filtered["split_heading"], filtered["covariance"] = True, 1e6 * np.eye(3)
    filtered["correction"][:, 3:] = rng.normal(0, 1e-3, (6, DIMENSION - 3))
    filtered["gain"] = rng.normal(0, 0.2, (6, DIMENSION, DIMENSION))
    filtered["conditional"] = np.diag(rng.uniform(1, 2, DIMENSION))
    filtered["covariance"][-1] = np.eye(3)
    carried = records(backward.Recursion, 1)
    for end in range(6, 0, -block):
        backward.run(filtered[max(end - block, 0) : end], results[max(end - block, 0) : end], carried)

    x, covariance = np.zeros(DIMENSION), np.diag(np.arange(DIMENSION) < 3) * 1.0
    for record, result in zip(filtered[::-1], results[::-1], strict=True):
        np.testing.assert_allclose(np.r_[2 * result.after[1:], result.bias_change], x[:6], atol=1e-6)
        model_error = backward.MOST_MODEL_ERROR**2 * np.eye(3)
        np.testing.assert_allclose(result.covariance - model_error, covariance[:3, :3], atol=1e-9)
        x = record.gain @ (x + record.correction)
        covariance = record.conditional + record.gain @ covariance @ record.gain.T


@pytest.mark.parametrize("states", [3, DIMENSION])
def test_records_come_back_from_the_disk_last_block_first(states, monkeypatch):
    monkeypatch.setattr(store, "IN_MEMORY", 1000)
    buffer, rng, blocks = records(Filtered, 4), np.random.default_rng(0), []
    kept = store.Store(buffer, states)
    for count in (4, 1, 3):
        buffer["gain"][:, :states, :states] = rng.normal(size=(4, states, states))
        buffer["yaw"], buffer["is_first"] = rng.normal(size=4), rng.random(4) < 0.5
        kept.append(count)
        blocks.append(buffer[:count].copy())
    assert len(kept) == 8
    for returned, expected in zip(kept.drain(), blocks[::-1], strict=True):
        np.testing.assert_array_equal(returned, expected)


def test_a_calibration_found_late_holds_from_the_first_sample():
    run = moving(after_rest(tumbling, 2), 18)
    run.mag += (30e-6, -25e-6, 20e-6)
    run.gyro += 0.02
    outcome = smoothed(run, "mag")
    assert outcome.total.max() < 2 and outcome.coverage(0) > 0.95
    np.testing.assert_allclose(outcome.result.gyro_bias, 0.02, atol=0.003)


def test_north_from_gnss_is_carried_back_through_the_search():
    outcome = smoothed(driving(16), "gnss_velocity")
    assert outcome.heading.max() < 8 and outcome.yaw_stddev.max() < 30 and outcome.coverage(0) > 0.9


def test_a_field_that_comes_late_gives_the_heading_before_it():
    run = moving(lambda t: euler(2 + 0 * t), 6)
    run.mag[run.t < 4] = np.nan
    assert smoothed(run, "mag", self_calibration=False).heading.max() < 2


def test_with_no_north_the_yaw_starts_at_0_and_the_first_run_looks_only_so_far():
    outcome = smoothed(moving(still, 33))
    assert outcome.total.max() < 0.5 and outcome.yaw_stddev[-1] > outcome.yaw_stddev[0]


def test_nothing_is_carried_across_a_lost_attitude():
    run = moving(lambda t: euler(0 * t, 0, 1.0 * (t > 6)), 12)
    outcome = smoothed(run, rows=np.flatnonzero(np.abs(run.t - 6) > 1))
    assert outcome.tilt[np.abs(outcome.t - 7) > 0.5].max() < 1.5


def test_stretches_with_a_restart_equal_the_whole():
    run = moving(swaying, 4)
    t, gyro, accel, mag = (
        np.concatenate([each, each[: 2 * RATE]]) for each in (run.t, run.gyro, run.accel, run.mag)
    )
    accel[:2] = np.nan

    def read():
        for rows in np.split(np.arange(len(t)), [1, 50]):
            yield Samples(t[rows], gyro[rows], accel[rows], t[rows], mag[rows], np.arange(len(rows)))

    smoother, whole = Smoother(read, filter="iekf"), smooth(t, gyro, accel, mag, "iekf")
    quats = np.concatenate([smoother.process(samples).quat_wxyz for samples in read()])
    np.testing.assert_allclose(quats, whole.quat_wxyz, atol=1e-9)
    assert np.isnan(quats[:2]).all() and smoother.estimator.statistics()["restarts"] == 1


@pytest.mark.parametrize("gnss_before", [False, True])
def test_north_is_not_claimed_for_the_time_before_a_gap_that_hides_a_turn(gnss_before):
    run = driving(
        22, speed=lambda t: (t > 6) * (8 + 2 * np.sin(t)), yaw=lambda t: 1 + (t > 6) * (1.5 + 0.4 * np.sin(t))
    )
    run.gnss_velocity[: 0 if gnss_before else 6 * RATE] = np.nan
    outcome = smoothed(run, "gnss_velocity", rows=np.flatnonzero(np.abs(run.t - 6) > 2))
    assert outcome.yaw_stddev[outcome.t < 4].min() > 100
    assert outcome.heading[outcome.t > 10].max() < 8 and outcome.yaw_stddev[outcome.t > 10].max() < 30


def test_a_faulty_input_is_left_out_from_where_its_fault_began():
    run = driving(40)
    run.speed[(run.t > 20) & (run.t < 26)] *= 1.6
    filtered = Outcome(run, "speed", "gnss_velocity", filter="iekf")
    outcome = smoothed(run, "speed", "gnss_velocity")
    left_out, also = ~outcome.has(Status.SPEED_USED), ~filtered.has(Status.SPEED_USED)
    assert left_out[20 * RATE : 26 * RATE].all() and left_out[also & (run.t > 20)].all() and not left_out[-1]
    assert outcome.codes == filtered.codes == {"wheel_disagrees"}
    assert outcome.tilt.max() < 1 and outcome.coverage(0) > 0.9


def test_a_plan_reaches_back_and_is_handed_on_in_parts():
    changes, plan, later = log.Log(), Plan(), Integrity()
    for start in range(0, 100_000, 100):
        log.write(changes, start, life.WHEELS, life.ACTIVE, fault.NONE, 0)
        log.write(changes, start + 20, life.WHEELS, life.REJECTED, fault.SPEED, start + 10)
        log.write(changes, start + 30, life.FIXES, life.REJECTED, fault.OUTLIERS, start + 20)
        log.write(changes, start + 40, life.WHEELS, life.PROBATION, fault.SPEED, 0)
        plan.read(changes)
    for start in 0, 99_900:
        plan.write(later, start)
        assert later.plan[:2].tolist() == [[start + 10, life.WHEELS, 1], [start + 40, life.WHEELS, 0]]


def test_an_input_that_never_passed_its_probation_is_left_out_from_the_start():
    changes, plan, later = log.Log(), Plan(), Integrity()
    log.write(changes, 2, life.HEADING, life.PROBATION, fault.NONE, 0)
    assert not plan
    log.write(changes, 30, life.HEADING, life.REJECTED, fault.NORTH, 15)
    plan.read(changes)
    plan.write(later, 0)
    assert later.plan[: later.planned].tolist() == [[-np.inf, life.HEADING, 1], [np.inf, life.HEADING, 0]]
