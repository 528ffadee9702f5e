"""Judging the magnetic field: is it the Earth's, a disturbance, or a new field to steer by?

Its distortion is its squared distance from a reference, in norm, dip and azimuth, each over a tolerance.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec

STEEPEST_DIP = math.radians(86.0)  # nearer the vertical, the field has no heading to give
REJECTED = 8.0  # distortion
MAX_OF_AZIMUTH = 4.8  # under REJECTED, or a wrong heading would shut out the field that can correct it
MAX_DISTORTION = 100.0  # so that the memory of any spike fades within seconds
REFERENCE_MEMORY = 60.0  # s
PROVING_TURN = 1.0  # rad: a magnet fixed to the body cannot look steady through this
PROVING_TIME = 3.0  # s, to replace a reference that never proved itself
REPLACING_TIME = 20.0  # s, to replace one that did
OUTLASTING_TIME = 45.0  # s, to replace one that never did, with no turn
CANDIDATE_SMOOTHING = 3.0  # s
DISTORTION_MEMORY = 1.0  # s: as a magnet passes, the norm and the dip cross their usual values for a moment
USUAL_MEMORY = 10.0  # s: longer than a magnet takes to pass
FIRST_USUAL, LEAST_USUAL = 0.15, 0.007  # distortion: that of a room, and of a sensor's own noise
CONTRADICTION = 11.0  # rad² s of an undisturbed field pointing elsewhere: a second for a half turn


class Tuning(Struct):
    norm_tolerance: float = 0.07  # of the field's strength
    dip_tolerance: float = 0.14  # rad
    azimuth_tolerance: float = 0.17  # rad
    usual_growth: float = 1.6  # the usual distortion takes in no more than this many times itself
    over_usual_memory: float = 1.3  # s


class Candidate(Struct):
    """The field as it has been lately, and how long and through what turn it has held."""

    field: Array = zeros(3)
    norm: float
    dip: float
    steady_for: float
    first_attitude: Array = identity_quat()
    turned: bool


class FieldMonitor(Struct):
    tuning: Tuning
    known: bool  # there is a reference
    proved: bool  # it has held through a turn
    norm: float
    dip: float
    evidence: float  # s of agreeing field behind the reference
    distance: float  # of the norm and the dip from the reference, in tolerances, squared
    distortion: float  # the same with the azimuth, and with its peaks held
    usual_distortion: float
    over_usual: float  # their ratio: in a quiet field, it shows a magnet long before the distortion does
    contradiction: float  # rad² s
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
def has_heading(field: Vec) -> bool:
    return math.hypot(field[0], field[1]) > math.cos(STEEPEST_DIP) * vec3.norm(field)


@kernel
def horizontal_share(monitor: FieldMonitor) -> float:
    return math.cos(min(abs(monitor.dip), STEEPEST_DIP))


@kernel
def swing(monitor: FieldMonitor, tilt_variance: float) -> float:
    """The variance of the azimuth: an error in tilt swings it by tan(dip) times as much."""
    return (1.0 / horizontal_share(monitor) ** 2 - 1.0) * tilt_variance


@kernel
def _dip(field: Vec) -> float:
    return math.atan2(-field[2], math.hypot(field[0], field[1]))


@kernel
def adopt(monitor: FieldMonitor, field: Vec) -> None:
    monitor.known, monitor.disturbed, monitor.vertical = True, False, not has_heading(field)
    monitor.norm, monitor.dip = max(vec3.norm(field), 1e-30), _dip(field)
    monitor.evidence = monitor.distortion = monitor.over_usual = monitor.contradiction = (
        monitor.rejected_for
    ) = 0.0
    monitor.usual_distortion = FIRST_USUAL


@kernel
def recalibrate(monitor: FieldMonitor, before: Vec, after: Vec) -> None:
    """The same reading now gives another field, so the reference moves with it."""
    monitor.norm *= max(vec3.norm(after), 1e-30) / max(vec3.norm(before), 1e-30)
    monitor.dip += _dip(after) - _dip(before)


@kernel
def judge(
    monitor: FieldMonitor,
    field: Vec,
    level: Quat,
    elapsed: float,
    heading_error: float,
    heading_variance: float,
    tilt_variance: float,
) -> bool:
    """Judge `field`, which is in the level frame. True if the heading must now be taken afresh."""
    tuning = monitor.tuning
    norm, dip, candidate = max(vec3.norm(field), 1e-30), _dip(field), monitor.candidate
    dip_variance = tuning.dip_tolerance**2 + 4.0 * tilt_variance
    azimuth_variance = tuning.azimuth_tolerance**2 + 4.0 * (heading_variance + swing(monitor, tilt_variance))
    monitor.distance = ((norm / monitor.norm - 1.0) / tuning.norm_tolerance) ** 2
    monitor.distance += (dip - monitor.dip) ** 2 / dip_variance
    _weigh(
        monitor, monitor.distance + min(heading_error**2 / azimuth_variance, MAX_OF_AZIMUTH), elapsed, tuning
    )
    monitor.vertical = not has_heading(field)
    _follow(candidate, field, norm, dip, level, elapsed, dip_variance, tuning)

    # A normal field that points the wrong way suggests a wrong heading, the sooner the further off it is.
    if monitor.distance < 1.5 and abs(heading_error) > 0.5:
        monitor.contradiction += elapsed * heading_error**2
    else:
        monitor.contradiction -= min(elapsed, 1.0) * monitor.contradiction
    lasted = min(candidate.steady_for, monitor.rejected_for)
    replaced = candidate.turned and lasted > (REPLACING_TIME if monitor.proved else PROVING_TIME)
    outlasts = not monitor.proved and lasted > OUTLASTING_TIME
    if replaced or outlasts or monitor.contradiction > CONTRADICTION:
        adopt(monitor, vec3.load(candidate.field))
        monitor.proved |= replaced
        monitor.adoptions += 1
        return True
    if not monitor.disturbed:
        monitor.evidence = min(monitor.evidence + elapsed, REFERENCE_MEMORY)
        fraction = elapsed / (monitor.evidence + 1.0)
        monitor.norm += fraction * (norm - monitor.norm)
        monitor.dip += fraction * (dip - monitor.dip)
        monitor.proved |= candidate.turned and candidate.steady_for > PROVING_TIME
    return False


@kernel
def _weigh(monitor: FieldMonitor, distortion: float, elapsed: float, tuning: Tuning) -> None:
    over_usual = min(distortion / monitor.usual_distortion, 1e3)
    monitor.distortion = max(
        min(distortion, MAX_DISTORTION), monitor.distortion * math.exp(-elapsed / DISTORTION_MEMORY)
    )
    monitor.over_usual = max(over_usual, monitor.over_usual * math.exp(-elapsed / tuning.over_usual_memory))
    usual = min(distortion, tuning.usual_growth * monitor.usual_distortion, REJECTED) + LEAST_USUAL
    monitor.usual_distortion += min(elapsed / USUAL_MEMORY, 1.0) * (usual - monitor.usual_distortion)
    monitor.disturbed = monitor.distortion > REJECTED
    monitor.rejected_for = monitor.rejected_for + elapsed if monitor.disturbed else 0.0


@kernel
def _follow(
    candidate: Candidate,
    field: Vec,
    norm: float,
    dip: float,
    level: Quat,
    elapsed: float,
    dip_variance: float,
    tuning: Tuning,
) -> None:
    moved = vec3.angle(field, vec3.load(candidate.field))
    change = ((candidate.norm / norm - 1.0) / tuning.norm_tolerance) ** 2
    change += max((dip - candidate.dip) ** 2, 0.25 * moved**2) / dip_variance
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
