"""Detecting a wrong sign in the gyro or the magnetometer, before the hard iron is known.

As the body turns by ψ on the level, the raw field traces a circle about the hard iron b. It reads
b + f e^(−iψ), where f is the Earth's field, or b + f e^(iψ) if either sensor has a wrong sign. In the
difference of two readings (a chord of the circle) b cancels, which leaves one estimate of f for each sign.
With the right sign, successive chords give the same f. With the wrong one they do not.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.plane import phasor, power

ARC = 0.9  # rad of turn between two readings, so that the wrong sign's f moves by a right angle or more
# Two levels of `_misfit`: what an uneven indoor field causes, and what only a magnet or noise can cause.
UNEVEN, UNRELATED = 0.1, 0.6
WRONG, MOST = 4.0, 8.0  # evidence
LEAK = 0.2  # evidence lost in each step, so that the field is tried again after 40 s with no turning


class Handedness(Struct):
    turn: float = math.inf  # at the latest chord's end
    reading: complex
    field: complex  # the f that this chord gives if the signs are right
    mirrored_field: complex
    evidence: float  # for a wrong sign, as a logarithm
    is_wrong: bool


@kernel
def note(handedness: Handedness, turn: float, level: complex) -> None:
    """Take in the raw field's horizontal part in the level frame, in which the body has turned by `turn`."""
    arc = abs(turn - handedness.turn)
    if arc < ARC:
        return
    reading = level * phasor(-turn)
    if arc < 2.0 * ARC:
        chord, span = reading - handedness.reading, phasor(turn) - phasor(handedness.turn)
        field, mirrored = chord * span * (1.0 / power(span)), chord * span.conjugate() * (1.0 / power(span))
        misfit = min(_misfit(field, handedness.field), UNRELATED)
        evidence = math.log((misfit + UNEVEN) / (_misfit(mirrored, handedness.mirrored_field) + UNEVEN))
        handedness.evidence = min(max(handedness.evidence + evidence, -WRONG), MOST)
        handedness.is_wrong = handedness.evidence > (0.0 if handedness.is_wrong else WRONG)
        handedness.field, handedness.mirrored_field = field, mirrored
    handedness.turn, handedness.reading = turn, reading


@kernel
def leak(handedness: Handedness) -> None:
    if handedness.is_wrong:
        handedness.evidence -= LEAK
        handedness.is_wrong = handedness.evidence > 0.0


@kernel
def _misfit(one: complex, other: complex) -> float:
    """From 0 if they are equal to 2 if they are opposite."""
    return power(one - other) / (power(one) + power(other) + 1e-12)
