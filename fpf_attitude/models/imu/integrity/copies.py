"""Calibration on probation.

A filter bends its calibration to fit a faulty input, and a fault takes seconds to show. So two copies are
kept: a recent one, and an older one that has held up since. That one is what is saved, and what the filter
goes back to when an input is rejected. No attitude is rolled back.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg
from fpf_attitude.models.imu.state import ACCEL_BIAS, BIAS, BIAS_STDDEV, GYRO_MATRIX, PARAMETER_COUNT

PERIOD = 10.0  # s between copies, so that the older one is 10 to 20 s old
SETTLING = 30.0  # s in which a raw sensor's values move far beyond their priors
FAR = 4.0  # standard deviations
PASSING = 35.0  # s


class Calibration(Struct):
    time: float
    bias: Array = zeros(3)
    bias_variance: Array = zeros(3)
    values: Array = zeros(PARAMETER_COUNT)
    held_back: Array = zeros(PARAMETER_COUNT)  # their best estimate, less those values
    covariance: Array = zeros(PARAMETER_COUNT, PARAMETER_COUNT)


class Copies(Struct):
    given: Calibration  # by the settings
    plausible: Array = zeros(PARAMETER_COUNT)  # how far each value may be from that
    held_up: Calibration
    recent: Calibration
    moved_since: float = -math.inf  # when a value first had to be put back to this copy
    doubted_at: float = -math.inf  # when an input was last suspected


@kernel
def take(copy: Calibration, belief: Belief, now: float) -> None:
    copy.time = now
    for axis in range(3):
        copy.bias[axis] = belief.states[BIAS + axis]
        copy.bias_variance[axis] = abs(belief.covariance[BIAS + axis, BIAS + axis])
    if not _are_settled(belief):
        return
    for row in range(PARAMETER_COUNT):
        copy.values[row] = belief.parameters.values[row]
        copy.held_back[row] = belief.parameters.step[row]
        linalg.set_scaled(copy.covariance[row], belief.parameters.covariance[row], 1.0)


@kernel
def _are_settled(belief: Belief) -> bool:
    """Whether the parameters' means hold by themselves. While north is sought they can mix every heading."""
    constants = belief.parameters
    if not belief.ring.is_open:
        return True
    for row in range(GYRO_MATRIX, PARAMETER_COUNT):
        if constants.per_ring[0, row] ** 2 + constants.per_ring[1, row] ** 2 > constants.covariance[row, row]:
            return False
    return True


@kernel
def assign(target: Calibration, source: Calibration) -> None:
    target.time = source.time
    for axis in range(3):
        target.bias[axis], target.bias_variance[axis] = source.bias[axis], source.bias_variance[axis]
    for row in range(PARAMETER_COUNT):
        target.values[row], target.held_back[row] = source.values[row], source.held_back[row]
        linalg.set_scaled(target.covariance[row], source.covariance[row], 1.0)


@kernel
def renew(copies: Copies, belief: Belief, now: float, is_on_trial: bool) -> None:
    """Take a new copy when one is due. The last one is not trusted while an input `is_on_trial`."""
    period = min(PERIOD, 0.25 * now)  # at first the calibration improves quickly
    if now - max(copies.recent.time, copies.doubted_at) < period:
        return
    if copies.recent.time > copies.doubted_at and not is_on_trial:
        assign(copies.held_up, copies.recent)
    take(copies.recent, belief, now)


@kernel
def check_moves(copies: Copies, belief: Belief, now: float) -> None:
    """Roll the parameters back if one has moved by over `FAR` σ, which shows an undetected fault.

    If this keeps happening for longer than `PASSING`, it is the copy that is wrong. The parameter's variance
    is then widened to cover its move, so that it is learnt again. The gyro's matrix is treated that way from
    the start, because a poor gyro shows its error only in the first brisk turn.
    """
    copy, constants, is_put_back = copies.held_up, belief.parameters, False
    if belief.ring.is_open or copy.time < SETTLING:
        return
    is_first = copies.moved_since < copy.time
    may_pass = is_first or now - copies.moved_since < PASSING
    for index in range(GYRO_MATRIX, PARAMETER_COUNT):
        move = constants.values[index] + constants.step[index] - copy.values[index] - copy.held_back[index]
        if move**2 > FAR**2 * copy.covariance[index, index]:
            is_put_back |= may_pass and index >= ACCEL_BIAS
            constants.covariance[index, index] = max(constants.covariance[index, index], 0.25 * move**2)
    if is_put_back:
        copies.moved_since, copies.doubted_at = now if is_first else copies.moved_since, now
        for row in range(GYRO_MATRIX, PARAMETER_COUNT):
            # As a step, which also takes back what the values did to the state.
            constants.step[row] = copy.values[row] + copy.held_back[row] - constants.values[row]
            for col in range(PARAMETER_COUNT):
                constants.covariance[row, col] = copy.covariance[row, col]


@kernel
def restore(copies: Copies, belief: Belief, now: float, bias_walk: float) -> None:
    """The gyro's bias may truly have moved since, so its variance covers both values."""
    copy, constants = copies.held_up, belief.parameters
    for axis in range(3):
        moved = (belief.states[BIAS + axis] - copy.bias[axis]) ** 2 + bias_walk**2 * (now - copy.time)
        belief.states[BIAS + axis] = copy.bias[axis]
        forget(belief, BIAS + axis, 1, copy.bias_variance[axis] + min(moved, BIAS_STDDEV**2))
    for row in range(GYRO_MATRIX, PARAMETER_COUNT):
        constants.values[row], constants.step[row] = copy.values[row], copy.held_back[row]
        for col in range(PARAMETER_COUNT):
            constants.covariance[row, col] = copy.covariance[row, col]
    assign(copies.recent, copy)
    copies.doubted_at = now


@kernel
def reopen(copies: Copies, values: Array, covariance: Array, first: int, count: int) -> None:
    """Widen these variances to cover the given values, as the fault may be older than the copy."""
    for index in range(first, first + count):
        learnt = (values[index] - copies.given.values[index]) ** 2
        covariance[index, index] = max(covariance[index, index], learnt)


@kernel
def implausible(copies: Copies, belief: Belief, first: int, count: int, leeway: float) -> int:
    """The first of these values that is too far from the given one, or −1."""
    constants, given = belief.parameters, copies.given
    if belief.ring.is_open:  # until it closes, the values mix every heading
        return -1
    for index in range(first, first + count):
        if abs(constants.values[index] - given.values[index]) > leeway * copies.plausible[index]:
            return index
    return -1
