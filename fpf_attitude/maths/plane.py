"""Horizontal vectors as complex numbers x + iy, so that a product turns one by the other's angle."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths.vec3 import Vec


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
