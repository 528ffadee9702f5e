"""Keeping checkpoints while all is well, and going back to one when an input proves faulty."""

from __future__ import annotations

import math

from fpf_attitude.filters import ring
from fpf_attitude.filters.belief import Belief, add_noise, add_noise_along, forget
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process, state
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.integrity import checkpoint, exclusions, pairs
from fpf_attitude.models.imu.integrity.checkpoint import Checkpoint
from fpf_attitude.models.imu.integrity.inputs import AIDS, FIELD, GYRO, HEADING, NORTH, PLATFORM, VEHICLE
from fpf_attitude.models.imu.integrity.state import Integrity, checkpoints, is_in_doubt
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.recovery import LOST_HEADING
from fpf_attitude.models.imu.sources import velocity

PERIOD = 8.0  # s between checkpoints
HELD_UP = 60.0  # s with no conflict, which proves an input even if no motion has tested it
MISLED_TILT = 0.05  # rad that a fault may have cost, where the checkpoint has drifted further
NEW_BIAS = 0.03  # rad/s, at most, that a faulty gyro's may have moved by


@kernel
def take_checkpoint(model: ImuModel, belief: Belief, index: int, up: Vec) -> None:
    integrity, calibrator = model.integrity, model.field.calibrator
    each, before = checkpoints(integrity)[index], checkpoints(integrity)[integrity.older]
    checkpoint.take(each, before, belief, model.strapdown.time, up)
    each.true_north, each.has_driven = model.true_north, before.has_driven or integrity.used & PLATFORM != 0
    each.has_iron, each.field_norm = calibrator.begun and calibrator.tested, model.field.monitor.norm
    linalg.set_scaled(each.iron.values, calibrator.active.values, 1.0)


@kernel
def renew_checkpoints(model: ImuModel, belief: Belief, up: Vec) -> None:
    integrity, now = model.integrity, model.strapdown.time
    three = checkpoints(integrity)
    due = now - three[integrity.recent].time > min(PERIOD, 0.25 * now)  # at first the belief improves quickly
    if not due or integrity.suspicious or integrity.to_undo:
        return
    untested = integrity.used & AIDS * integrity.has_moved
    for each in pairs.comparisons(integrity.pairs):
        untested &= ~(each.inputs * each.confirmed)
    integrity.older = integrity.recent
    if is_in_doubt(integrity):
        integrity.doubted_at = now
    waited = now - max(three[integrity.proven].time, integrity.doubted_at) > HELD_UP
    if three[integrity.older].time > integrity.doubted_at and (waited or not untested):
        integrity.proven = integrity.older
    while integrity.recent == integrity.older or integrity.recent == integrity.proven:
        integrity.recent = (integrity.recent + 1) % 3
    take_checkpoint(model, belief, integrity.recent, up)


@kernel
def set_off(integrity: Integrity) -> None:
    """What was learnt while standing needs no aid to prove it."""
    integrity.has_moved = True
    if not is_in_doubt(integrity):
        integrity.proven = integrity.older = integrity.recent


@kernel
def undo(model: ImuModel, belief: Belief, up: Vec) -> None:
    """In place of the sources, for one cycle."""
    integrity, now, walk = model.integrity, model.strapdown.time, model.process.gyro_bias_walk
    culprits, is_new, integrity.to_undo = integrity.to_undo, integrity.is_new, 0
    back = checkpoints(integrity)[integrity.older if is_new else integrity.proven]
    integrity.used &= ~culprits
    since = back.time if is_new else -math.inf
    exclusions.note(integrity.exclusions, now, integrity.excluded, culprits & integrity.excluded, since)
    if culprits & AIDS:
        model.wheels.report.since_used = model.gnss.report.since_used = math.inf
        model.gnss.report.since_offered = math.inf
    harmless = is_new and not culprits & ~AIDS and back.true_north == model.true_north
    if harmless and checkpoint.agrees(back, belief, now, walk):
        return

    integrity.recent = integrity.older = integrity.older if is_new else integrity.proven
    if culprits & AIDS and not is_new:
        forget_vehicle(integrity, back)
        back.has_driven = back.has_driven and not culprits & VEHICLE
    if belief.ring.is_open:
        ring.end(belief, False)
    checkpoint.restore_calibration(back, belief, walk**2 * (now - back.time))
    if not is_new and model.conditions.never_rested:  # then it may have taught all of the bias
        taught = vec3.subtract(vec3.load(back.bias), vec3.load(model.inertial.given_bias))
        add_noise(belief, state.BIAS, 3, vec3.dot(taught, taught) / 3.0)
    if culprits & NORTH:  # it mostly fails through the bias
        variance = integrity.bound.bias + integrity.bound.drift**2
        add_noise_along(belief, state.BIAS, up, variance)
        back.heading_drift = math.sqrt(back.heading_drift**2 + variance)
    if culprits == GYRO:  # the checkpoint's attitude is the gyro's own
        add_noise(belief, state.BIAS, 3, min(model.process.turn_error, NEW_BIAS) ** 2)
        return
    x, y, turn = checkpoint.separation(back, belief)
    tilt_variance, heading_variance = checkpoint.variances(back, now, walk)
    _restore_heading(model, belief, back, culprits, turn, heading_variance)
    if culprits != FIELD:
        fallback = MISLED_TILT**2 + model.conditions.tilt_variance + x * x + y * y
        tilt = (x, y, 0.0) if tilt_variance < fallback else vec3.ZERO
        checkpoint.restore_tilt(belief, tilt, min(tilt_variance, fallback))
        _restart_aids(model, belief, culprits)


@kernel
def _restore_heading(
    model: ImuModel, belief: Belief, back: Checkpoint, culprits: int, turn: float, variance: float
) -> None:
    """A north that may have come from the culprit is given up. The yaw then goes on from where it is."""
    integrity, had_north = model.integrity, model.true_north
    holds = (integrity.is_new or culprits == FIELD) and not culprits & NORTH and variance < LOST_HEADING**2
    model.true_north = back.true_north and holds
    if model.true_north or not (had_north or back.true_north):
        belief.states[state.HEADING] += turn
        forget(belief, state.HEADING, 1, min(variance, math.pi**2))
    if had_north or model.true_north or (culprits & FIELD and not integrity.is_new):
        model.field.north_known, model.expects_heading = False, not model.true_north
        belief.states[state.FIELD_OFFSET] = 0.0
    if culprits == NORTH:  # only for what is published meanwhile: the search starts from the whole circle
        belief.states[state.HEADING] = integrity.bound.north
    if not model.true_north:
        integrity.bound.heading = ring.UNIFORM_VARIANCE
    integrity.bound.north = belief.states[state.HEADING]


@kernel
def _restart_aids(model: ImuModel, belief: Belief, culprits: int) -> None:
    moving = vec3.load(belief.states[state.VELOCITY :])
    velocity.restart(model.velocity, belief)
    process.restart_velocity(belief, moving, vec3.norm(moving) + 1.0, 1.0)
    for report in (model.wheels.report, model.constraint.report, model.gnss.report, model.heading.report):
        report.inflation, report.rejected_for = 1.0, 0.0
    model.wheels.report.since_used = model.gnss.report.since_offered = math.inf
    model.heading.report.since_used += SILENCE * (culprits & HEADING != 0)


@kernel
def forget_vehicle(integrity: Integrity, back: Checkpoint) -> None:
    """A fault with no beginning may be older than any checkpoint."""
    for row in range(state.MOUNTING, state.HEIGHT):
        back.parameters[row] = integrity.given[row]
        for col in range(state.PARAMETER_COUNT):
            back.parameter_covariance[row, col] = back.parameter_covariance[col, row] = 0.0
        back.parameter_covariance[row, row] = integrity.prior_variance[row]
