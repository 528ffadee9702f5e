"""The covariance of a horizontal position that is found by dead reckoning.

An error of the heading, of the scale or of the velocity lasts. So each step adds to the variance in
proportion to the error that the same cause has already made, and a way out and back cancels it:

    P ← P + g Cᵀ + C gᵀ + σ² g gᵀ        C ← C + σ² g

Here g is the step's change for a unit of that error, σ² its variance, and C its covariance with the position.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.plane import power

SLIP = 0.01  # m/√m: what differs from one metre of ground to the next
SKID = 0.1  # m/√rad: a vehicle does not turn about quite the point that is assumed
MEASURED_FOR = 1.0  # s for which the error of a measured velocity lasts


class Spread(Struct):
    """P is [[even + Re oval, Im oval], [Im oval, even − Re oval]]."""

    even: float
    oval: complex
    with_heading: complex
    with_scale: complex
    with_velocity: float  # on each axis
    heading_variance: float  # that C was last grown with
    scale_variance: float


class Stretch(NamedTuple):
    """Of travel, with the variances that held on it."""

    way: complex
    turn: float
    duration: float
    heading_variance: float
    scale_variance: float
    velocity_variance: float
    is_measured: bool


@kernel
def grow(spread: Spread, stretch: Stretch) -> None:
    # A large heading error also shortens the progress along the track. Its effect is bounded, hence the cap.
    heading = min(stretch.heading_variance, 1.0)
    scale = stretch.scale_variance + heading**2
    spread.with_heading = _add(
        spread, 1j * stretch.way, spread.with_heading, spread.heading_variance, heading
    )
    spread.with_scale = _add(spread, stretch.way, spread.with_scale, spread.scale_variance, scale)
    spread.heading_variance, spread.scale_variance = heading, scale
    elapsed = stretch.duration
    if stretch.is_measured:
        spread.with_velocity *= math.exp(-elapsed / MEASURED_FOR)
    # An error that nothing corrects grows steadily, and so has had its sign all along.
    gained = stretch.velocity_variance * elapsed * (1.0 if stretch.is_measured else 2.0)
    spread.even += (2.0 * spread.with_velocity + gained) * elapsed
    spread.with_velocity = spread.with_velocity + gained if gained > 0.0 else 0.0
    spread.even += SLIP**2 * abs(stretch.way) + SKID**2 * abs(stretch.turn)


@kernel
def _add(spread: Spread, slope: complex, shared: complex, before: float, variance: float) -> complex:
    """Grow P for one cause of error, and return the new C. C shrinks if that error has been corrected."""
    if variance < before:
        shared *= variance / before
    spread.even += (slope * shared.conjugate()).real + 0.5 * variance * power(slope)
    spread.oval += slope * shared + 0.5 * variance * slope**2
    return shared + variance * slope


@kernel
def correct(spread: Spread, gain: float, noise: float) -> None:
    """After the position has moved by `gain` of the way to a fix with this variance."""
    kept = 1.0 - gain
    spread.even, spread.oval = kept**2 * spread.even + gain**2 * noise, kept**2 * spread.oval
    spread.with_heading *= kept
    spread.with_scale *= kept
    spread.with_velocity *= kept


@kernel
def largest(spread: Spread) -> float:
    return spread.even + abs(spread.oval)
