"""Judging the magnetic field: is it the Earth's, a disturbance, or a new field to steer by?"""

from __future__ import annotations

import math

from fpf_attitude import so3
from fpf_attitude.core import vec3
from fpf_attitude.core.compiler import kernel
from fpf_attitude.core.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.core.vec3 import Vec
from fpf_attitude.models.tuning import Tuning
from fpf_attitude.so3 import Quat

STEEPEST_DIP = math.radians(86.0)  # nearer the vertical, the field has no heading to give
PROVING_TURN = 1.0  # rad: a magnet fixed to the body cannot look steady through this
PROVING_TIME = 3.0  # s, to replace a reference that never proved itself
REPLACING_TIME = 15.0  # s, to replace one that did
RETURNING_TIME = 20.0  # s, for the reference field pointing elsewhere: then it is we who are wrong
CANDIDATE_SMOOTHING = 3.0  # s
MAX_DOUBT = 100.0  # so that the memory of any spike fades within seconds


class Candidate(Struct):
    """The field as it has been lately, and how long and through what turn it has held."""

    field: Array = zeros(3)
    norm: float
    dip: float
    steady_for: float
    first_attitude: Array = identity_quat()
    turned: bool


class FieldMonitor(Struct):
    known: bool  # there is a reference
    proved: bool
    norm: float
    dip: float
    evidence: float  # s of agreeing field behind the reference
    doubt: float  # squared distance from the reference, in tolerances, with its peaks held
    unlike: float
    vertical: bool
    disturbed: bool
    rejected_for: float
    adoptions: int
    candidate: Candidate


@kernel
def azimuth(field: Vec) -> float:
    """The turn about z that points the field north."""
    return math.atan2(field[0], field[1])


@kernel
def _dip(field: Vec) -> float:
    return math.atan2(-field[2], math.hypot(field[0], field[1]))


@kernel
def adopt(monitor: FieldMonitor, field: Vec) -> None:
    monitor.known = True
    monitor.norm, monitor.dip = max(vec3.norm(field), 1e-30), _dip(field)
    monitor.evidence = monitor.doubt = monitor.rejected_for = 0.0
    monitor.vertical = abs(monitor.dip) > STEEPEST_DIP
    monitor.disturbed = False


@kernel
def judge(
    monitor: FieldMonitor,
    field: Vec,
    level: Quat,
    elapsed: float,
    heading_error: float,
    heading_variance: float,
    tilt_variance: float,
    tuning: Tuning,
) -> bool:
    """Update the verdict on `field`, in the level frame. True if it has just become the new reference."""
    norm, dip = vec3.norm(field), _dip(field)
    dip_variance = tuning.dip_tolerance**2 + 4.0 * tilt_variance
    unlike = ((norm / monitor.norm - 1.0) / tuning.norm_tolerance) ** 2 + (
        dip - monitor.dip
    ) ** 2 / dip_variance
    # A tilt error swings the field's azimuth by tan(dip) times as much.
    leverage = math.tan(min(abs(monitor.dip), STEEPEST_DIP))
    azimuth_variance = tuning.azimuth_tolerance**2 + tuning.azimuth_sigmas**2 * (
        heading_variance + leverage**2 * tilt_variance
    )
    monitor.unlike = unlike
    doubt = unlike + min(heading_error**2 / azimuth_variance, tuning.azimuth_cap)
    monitor.doubt = max(min(doubt, MAX_DOUBT), monitor.doubt * math.exp(-elapsed / tuning.disturbance_hold))
    monitor.vertical = abs(dip) > STEEPEST_DIP
    monitor.disturbed = monitor.doubt > tuning.reject
    monitor.rejected_for = monitor.rejected_for + elapsed if monitor.disturbed else 0.0

    candidate = monitor.candidate
    _follow(candidate, field, level, elapsed, dip_variance, tuning)
    if not monitor.disturbed:
        monitor.evidence = min(monitor.evidence + elapsed, tuning.reference_time)
        fraction = min(elapsed / (monitor.evidence + tuning.align_time), 1.0)
        monitor.norm += fraction * (norm - monitor.norm)
        monitor.dip += fraction * (dip - monitor.dip)
        monitor.proved |= candidate.turned and candidate.steady_for > PROVING_TIME
        return False
    lasted = min(candidate.steady_for, monitor.rejected_for)
    replaces = candidate.turned and lasted > (tuning.replacing_time if monitor.proved else PROVING_TIME)
    if replaces or (unlike < 1.0 and lasted > tuning.returning_time):
        adopt(monitor, vec3.load(candidate.field))
        monitor.proved |= replaces
        monitor.adoptions += 1
        return True
    return False


@kernel
def _follow(
    candidate: Candidate, field: Vec, level: Quat, elapsed: float, dip_variance: float, tuning: Tuning
) -> None:
    norm, dip = max(vec3.norm(field), 1e-30), _dip(field)
    swing = vec3.angle(field, vec3.load(candidate.field))
    change = ((candidate.norm / norm - 1.0) / tuning.norm_tolerance) ** 2
    change += max((dip - candidate.dip) ** 2, 0.25 * swing**2) / dip_variance
    if change > 3.0:
        candidate.steady_for = 0.0
        candidate.turned = False
        so3.store(candidate.first_attitude, level)
    candidate.steady_for += elapsed
    fraction = elapsed / candidate.steady_for
    candidate.norm += fraction * (norm - candidate.norm)
    candidate.dip += fraction * (dip - candidate.dip)
    vec3.follow(candidate.field, field, min(max(fraction, elapsed / CANDIDATE_SMOOTHING), 1.0))
    candidate.turned |= abs(so3.dot(level, so3.load(candidate.first_attitude))) < math.cos(0.5 * PROVING_TURN)
