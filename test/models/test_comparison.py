"""The test that two measures agree, and the choice of a culprit, on measures that are made up."""

import numpy as np
import pytest

from fpf_attitude.models.imu.integrity import comparison, fit, isolation, north
from fpf_attitude.models.imu.integrity.comparison import (
    ACCELERATION,
    ALIGNED,
    ANY_TURN,
    SPEED,
    TURN,
    Comparison,
)
from fpf_attitude.models.imu.integrity.inputs import FIXES, GYRO, HEADING, VELOCITY, WHEELS
from fpf_attitude.models.imu.integrity.measure import Measure, take

FELT = 2 * np.sin(0.9 * np.arange(40)) + 1.5j * np.sin(1.3 * np.arange(40))


def compared(x, y, quantity=ACCELERATION, freedom=ALIGNED, inputs=(GYRO, WHEELS), each=None):
    """The comparison, and whether it was in conflict at each step."""
    each, measures, conflicts = each or Comparison(), (Measure(), Measure()), []
    for t, values in enumerate(zip(x, y, strict=True)):
        for measure, name, value in zip(measures, inputs, values, strict=True):
            take(measure, name, float(t), complex(value), 0.0, 0j)
        comparison.compare(each, quantity, *measures, freedom, 1.0)
        conflicts.append(each.conflict)
    return each, np.array(conflicts)


@pytest.mark.parametrize(
    ("y", "freedom", "pattern", "gain"),
    [
        (3.6 * FELT, ALIGNED, fit.SCALED, 3.6),
        (FELT / 1.944, ANY_TURN, fit.SCALED, 1 / 1.944),
        (-FELT, ALIGNED, fit.REVERSED, -1),
        (1j * FELT, ALIGNED, fit.TURNED, 1j),
        (1j * FELT.conj(), ANY_TURN, fit.MIRRORED, None),
        (3 * np.sin(2.3 * np.arange(40)), ALIGNED, fit.ERRATIC, None),
        (0 * FELT, ALIGNED, fit.ERRATIC, None),
    ],
)
def test_a_fault_is_a_conflict_with_its_pattern(y, freedom, pattern, gain):
    each, conflicts = compared(FELT, y, freedom=freedom)
    assert conflicts[-1] and each.pattern == pattern
    assert gain is None or fit.gain(each.fit) == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize(
    ("y", "freedom"), [(1.1 * FELT, ALIGNED), (FELT + 3, ALIGNED), (-1j * FELT, ANY_TURN)]
)
def test_a_small_scale_error_a_wrong_tilt_and_an_unknown_north_are_no_fault(y, freedom):
    each, conflicts = compared(FELT, y, freedom=freedom)
    assert each.confirmed and not conflicts.any()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("size", [0.0, 0.2, 1.0, 10.0])
def test_noise_of_the_expected_size_is_never_a_conflict(seed, size):
    rng = np.random.default_rng(seed)
    truth = size * np.abs(np.sin(0.1 * np.arange(300)))
    x, y = truth + rng.normal(0, SPEED.floor / 2, (2, 300))
    assert not compared(x, y, SPEED)[1].any()


def test_standing_still_says_nothing_and_agreement_clears_a_conflict():
    each, _ = compared(FELT, -FELT)
    each.blamed = WHEELS
    each.steps = 0
    assert compared(0 * FELT, 0 * FELT, each=each)[1].all()
    assert not compared(FELT, FELT, each=each)[1][15:].any() and each.confirmed


@pytest.mark.parametrize(("rate", "step", "drifts"), [(0.05, 0.0, True), (0.0, 1.0, False)])
def test_a_drift_is_told_from_a_step(rate, step, drifts):
    since = np.maximum(np.arange(32) - 10, 0)
    each, conflicts = compared(rate * since + step * (since > 0), 0 * since, TURN, inputs=(GYRO, HEADING))
    assert conflicts[-1] and (each.pattern == fit.DRIFTING) == drifts
    assert each.drift == pytest.approx(-21 * rate - step, abs=0.06)


def speeds(*pairs):
    """Of two inputs each, which agree or not."""
    return [compared([5] * 9, [5 if agree else 9] * 9, SPEED, inputs=(a, b))[0] for a, b, agree in pairs]


@pytest.mark.parametrize(
    ("pairs", "stuck", "verdict"),
    [
        ([(VELOCITY, WHEELS, False)], 0, (0, VELOCITY | WHEELS)),
        ([(VELOCITY, WHEELS, False)], VELOCITY, (VELOCITY, 0)),
        ([(VELOCITY, WHEELS, False), (FIXES, WHEELS, True)], 0, (VELOCITY, 0)),
        ([(VELOCITY, WHEELS, False), (FIXES, WHEELS, False), (GYRO, WHEELS, False)], 0, (WHEELS, 0)),
        ([(VELOCITY, WHEELS, True)], VELOCITY, (0, 0)),
    ],
    ids=["undecided", "stuck", "alibi", "outvoted", "stuck but right"],
)
def test_who_is_blamed(pairs, stuck, verdict):
    assert isolation.blame(speeds(*pairs), (stuck, 0, 0)) == verdict


def test_the_bound_on_north_is_that_of_a_straight_line_s_fit():
    times, variance, bound = np.arange(1.0, 21.0), 0.1**2, north.Bound()
    measure = Measure()
    for t in times:
        north.predict(bound, 1.0, 0.0, 0.0, 0.0)
        take(measure, VELOCITY, t, np.exp(1j * (0.3 + 0.02 * t)), variance, 0j)
        north.update(bound, measure, False, 0.0)
    design = np.column_stack([np.ones(20), times - times[-1]])
    expected = variance * np.linalg.inv(design.T @ design)
    assert (bound.heading, bound.bias) == pytest.approx(np.diag(expected), rel=0.02)
    assert (bound.north, bound.drift) == pytest.approx((0.7, 0.02), abs=0.005)
    assert north.least_variance(bound, bound.north + 1 + north.SIDESLIP) == pytest.approx(0.25)
