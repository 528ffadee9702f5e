"""How a subject y has lately differed from its reference x: by a gain, by a mirror, or anyhow."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Struct
from fpf_attitude.maths.plane import phase, power, unit

ERRATIC, SCALED, REVERSED, TURNED, MIRRORED = range(5)

FEWEST_STEPS = 1.5  # with motion, before a fit means anything
OPPOSITE = 0.85 * math.pi  # rad: a smaller angle is a wrong mounting, rather than a wrong sign
COHERENT = 0.75  # the least squared correlation of a steady relation


class Fit(Struct):
    """Weighted sums."""

    steps: float
    reference: float  # Σ |x|²
    subject: float  # Σ |y|²
    noise: float
    direct: complex  # Σ y conj(x)
    mirrored: complex  # Σ y x


@kernel
def fade(fit: Fit, kept: float) -> None:
    fit.steps, fit.noise = kept * fit.steps, kept * fit.noise
    fit.reference, fit.subject = kept * fit.reference, kept * fit.subject
    fit.direct, fit.mirrored = kept * fit.direct, kept * fit.mirrored


@kernel
def add(fit: Fit, x: complex, y: complex, noise: float, memory: float) -> None:
    """A step counts by the share of it that is signal, so old ones fade only as new motion comes."""
    signal = power(x) + power(y)
    share = (signal / (signal + noise)) ** 2
    weight = share / (signal + noise)
    fade(fit, 1.0 - share / memory)
    fit.steps += share
    fit.reference += weight * power(x)
    fit.subject += weight * power(y)
    fit.noise += weight * noise
    fit.direct += weight * y * x.conjugate()
    fit.mirrored += weight * y * x


@kernel
def gain(fit: Fit) -> complex:
    """Noise on either side would shrink a regression, so the size is that of the two sides' RMS."""
    return unit(fit.direct) * math.sqrt((fit.subject + 1e-12) / (fit.reference + 1e-12))


@kernel
def pattern(fit: Fit, tolerance: float, may_be_turned: bool) -> int:
    """`may_be_turned` says that the two are in different frames, so that an angle is no fault."""
    if fit.steps < FEWEST_STEPS or min(fit.reference, fit.subject) < 0.2 * fit.noise:
        return ERRATIC
    coherent = COHERENT * fit.reference * fit.subject
    if power(fit.mirrored) > max(coherent, 1.3 * power(fit.direct)):
        return MIRRORED
    angle, size = 0.0 if may_be_turned else abs(phase(fit.direct)), abs(math.log(abs(gain(fit))))
    if power(fit.direct) < coherent or max(angle, size) < tolerance:
        return ERRATIC
    if angle > OPPOSITE and size < 1.0:
        return REVERSED
    if size > angle:
        return SCALED
    return TURNED if size < 0.4 else ERRATIC


@kernel
def is_wrong_sign(pattern: int) -> bool:
    """Of all axes, or of one."""
    return pattern in (REVERSED, MIRRORED)


@kernel
def predict(fit: Fit, pattern: int, x: complex) -> complex:
    return unit(fit.mirrored) * x.conjugate() if pattern == MIRRORED else gain(fit) * x
