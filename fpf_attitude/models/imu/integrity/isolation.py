"""Which inputs to blame: the fewest that explain every conflict, and that other comparisons do not clear."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.models.imu.integrity.comparison import MOST, SPEED, TURN, Comparison, is_step
from fpf_attitude.models.imu.integrity.fit import (
    DRIFTING,
    ERRATIC,
    MIRRORED,
    REVERSED,
    SCALED,
    TURNED,
)
from fpf_attitude.models.imu.integrity.inputs import (
    FIELD,
    FIXES,
    GNSS,
    GYRO,
    HEADING,
    MOUNTING,
    NORTH,
    PLATFORM,
    VEHICLE,
    VELOCITY,
    WHEELS,
)
from fpf_attitude.models.imu.integrity.measure import power

# What can fail on its own, and how much less likely that is than the likeliest. These are all logarithms.
FAULTS = (NORTH, FIELD, HEADING, WHEELS, MOUNTING, VELOCITY, FIXES, GNSS, PLATFORM, GYRO)
RARITY = (0.0, 0.0, 0.0, 0.0, 0.5, 0.5, 1.0, 1.5, 1.5, 2.0)
ODD = 2.0  # more, for a pattern that this input seldom has
UNDECIDED = 2.25  # a fault that is no less likely than this cannot be ruled out
ALIBI = 3.0  # for a comparison that would have seen the fault, and has not
TELLING = 4.0  # for a stuck reading, and for having been convicted; half of it for having been suspected


@kernel
def suspects(comparison: Comparison) -> int:
    """Of its inputs, those whose fault could look like this."""
    inputs, pattern = comparison.inputs, comparison.pattern
    if inputs & NORTH:  # the filter's own opinion is no evidence against an input
        return NORTH
    if comparison.kind == TURN.kind:
        if pattern == DRIFTING:  # no course creeps round by itself
            return inputs & (GYRO | FIELD | HEADING)
        if not is_step(comparison) or inputs & HEADING:
            return inputs & ~VEHICLE
        # A step may be a knock to the IMU or a skid; and half a turn, the wheels' sign.
        return inputs & ~(WHEELS * (abs(comparison.drift) < 0.8 * math.pi))
    if pattern == TURNED and inputs & ~(WHEELS | PLATFORM | GYRO):
        return inputs & ~(WHEELS | PLATFORM | GYRO)
    if pattern == REVERSED:
        return inputs & ~PLATFORM
    if pattern == ERRATIC and not comparison.confirmed:
        return inputs
    # Only wheels that show less than the speed can be right while the vehicle moves sideways.
    crabs = comparison.kind == SPEED.kind and comparison.fit.subject < comparison.fit.reference
    return inputs & ~(MOUNTING | PLATFORM * (pattern == SCALED and not crabs))


@kernel
def blame(comparisons: tuple[Comparison, ...], known: tuple[int, int, int]) -> tuple[int, int]:
    """Sets each one's `blamed`. Returns the inputs that are blamed alone, and those blamed together.

    `known` has the inputs that are stuck, and those two sets as they were.
    """
    alone = together = 0
    for each in comparisons:
        each.blamed = 0
    while True:
        worst, most = -1, 0.0
        for index, each in enumerate(comparisons):
            if each.conflict and not each.blamed and _gravity(each) > most:
                worst, most = index, _gravity(each)
        if worst < 0:
            return alone, together & ~alone
        conflict, best, highest = comparisons[worst], 0, -math.inf
        for index, fault in enumerate(FAULTS):
            score = _score(comparisons, conflict, fault, known) - RARITY[index]
            if score > highest:
                best, highest = fault, score
        blamed = best
        for index, fault in enumerate(FAULTS):
            score = _score(comparisons, conflict, fault, known) - RARITY[index]
            blamed |= fault * (not fault & best and score > highest - UNDECIDED)
        # A receiver that only differs from the gyro, and agrees with the accelerometer, does show north.
        voids_north = blamed * (conflict.kind != TURN.kind)
        for each in comparisons:
            if not each.blamed and (
                suspects(each) & best or (each.inputs & NORTH and each.inputs & voids_north)
            ):
                each.blamed = blamed if each.conflict else best
        conflict.blamed = max(blamed, 1)
        if not is_disturbance(conflict):
            alone, together = alone | best * (blamed == best), together | blamed


@kernel
def _gravity(conflict: Comparison) -> float:
    """A wrong turn comes first, as it upsets the accelerations too, and the filter's own north last."""
    first = MOST * (conflict.kind == TURN.kind)
    return 0.01 if conflict.inputs & NORTH else first + conflict.evidence + 0.01 * conflict.charge


@kernel
def is_disturbance(conflict: Comparison) -> bool:
    """Any magnet sets the field against the gyro, and the field's source weighs that better than a ban."""
    return conflict.blamed == GYRO | FIELD and may_be_magnet(conflict)


@kernel
def may_be_magnet(conflict: Comparison) -> bool:
    """The field is blamed for a turn, with the gyro or alone, and does not turn the wrong way."""
    return (
        conflict.kind == TURN.kind
        and conflict.inputs & conflict.blamed & FIELD != 0
        and conflict.pattern != REVERSED
    )


@kernel
def _score(
    comparisons: tuple[Comparison, ...], conflict: Comparison, fault: int, known: tuple[int, int, int]
) -> float:
    """The log-likelihood of a fault that is to explain this conflict."""
    if not suspects(conflict) & fault:
        return -math.inf
    # While its bias is still being learnt, a faulty aid can make the IMU's acceleration seem wrong.
    if fault == GYRO and not (
        conflict.kind == TURN.kind or conflict.confirmed or conflict.pattern == MIRRORED
    ):
        return -math.inf
    pattern, (stuck, convicted, suspected) = conflict.pattern, known
    score = TELLING * (
        (fault & stuck == fault) + (fault & convicted == fault) + 0.5 * (fault & suspected == fault)
    )
    # An accelerometer fails more seldom than a gyro, a receiver hardly ever turns its velocity, and a
    # mounting hardly ever moves.
    score -= ODD * (fault == MOUNTING and conflict.kind == TURN.kind)
    score -= ODD * (fault == GYRO and conflict.kind != TURN.kind and pattern != MIRRORED)
    score -= ODD * (fault & GNSS != 0 and pattern == TURNED)
    involved = conflict.inputs
    for each in comparisons:
        if each.blamed or not each.inputs & fault or (each.inputs & NORTH and fault != NORTH):
            continue
        if each.evidence > 1.0:
            score += each.evidence * (suspects(each) & fault != 0)
            involved |= each.inputs
        elif each.live and each.inputs & ~fault:
            score -= ALIBI * (each.kind == conflict.kind and 6.0 * each.noise < power(conflict.residual))
    return score if fault & involved == fault else -math.inf
