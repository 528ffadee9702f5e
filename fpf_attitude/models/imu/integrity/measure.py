"""What an input says of one quantity, as a mean over a step of about a second.

Every value is complex: x + iy for a horizontal vector, e^(iθ) for a direction, real for a speed or a turn.
"""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.vec3 import Vec

LONGEST_STEP = 4.0  # s: two values further apart say nothing of the change between them


class Mean(Struct):
    """Of the samples in the step so far."""

    weight: float
    time: float
    value: complex


class Measure(Struct):
    inputs: int  # those that it rests on; 0 if it has no value in this step
    time: float = -math.inf
    value: complex
    variance: float  # of its noise
    slack: complex  # an error that it may have, and that lasts, such as an unknown lever arm gives
    # The same at the step before.
    span: float = math.inf  # s since then
    change: complex
    slack_change: complex


@kernel
def horizontal(v: Vec) -> complex:
    return complex(v[0], v[1])


@kernel
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@kernel
def phase(z: complex) -> float:
    return math.atan2(z.imag, z.real)


@kernel
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def unit(z: complex) -> complex:
    return z * (1.0 / math.sqrt(power(z))) if power(z) > 1e-30 else 1.0 + 0.0j


@kernel
def add(mean: Mean, time: float, value: complex, weight: float) -> None:
    mean.weight += weight
    share = weight / mean.weight
    mean.time = (1.0 - share) * mean.time + share * time
    mean.value = (1.0 - share) * mean.value + share * value


@kernel
def take(measure: Measure, inputs: int, time: float, value: complex, variance: float, slack: complex) -> None:
    """With no `inputs` there is no value, and the next has none before it."""
    span = time - measure.time
    measure.span = span if inputs and measure.inputs and 0.1 < span < LONGEST_STEP else math.inf
    measure.change, measure.slack_change = value - measure.value, slack - measure.slack
    measure.inputs, measure.time, measure.value = inputs, time, value
    measure.variance, measure.slack = variance, slack


@kernel
def slope(measure: Measure) -> complex:
    """Its change in a second; 0 with no step before."""
    return measure.change * (1.0 / measure.span)


@kernel
def differentiate(rate: Measure, of: Measure, added: complex, added_variance: float) -> None:
    known, inverse = of.span < LONGEST_STEP, 1.0 / of.span
    time, variance = (
        of.time - 0.5 * min(of.span, LONGEST_STEP),
        2.0 * of.variance * inverse**2 + added_variance,
    )
    take(rate, of.inputs * known, time, slope(of) + added, variance, of.slack_change * inverse)


@kernel
def at(measure: Measure, time: float) -> complex:
    """Its value a little earlier."""
    return measure.value - measure.change * min((measure.time - time) / measure.span, 1.5)
