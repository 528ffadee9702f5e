"""A loop whose turns are independent, written once: compiled it runs in SIMD, and uncompiled in NumPy.

    for i in lanes.each(count):
        total += lanes.total(a[i] * b[i])

Uncompiled, `i` stands for all indices at once. So the body may not branch on a value, nor call `math`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fpf_attitude.jit.compiler import kernel_or


@kernel_or(lambda count: (slice(count),))
def each(count: int) -> Iterable[Any]:
    return range(count)


@kernel_or(lambda value: float(np.add.reduce(value)))
def total(value: float) -> float:
    return value


@kernel_or(lambda value: np.sqrt(value))
def sqrt(value: float) -> float:
    return math.sqrt(value)


@kernel_or(lambda size, sign: np.copysign(size, sign))
def copysign(size: float, sign: float) -> float:
    return math.copysign(size, sign)


@kernel_or(lambda a, b: np.minimum(a, b))
def least(a: float, b: float) -> float:
    return min(a, b)
