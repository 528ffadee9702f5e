"""The loop over samples as this process runs it: compiled, or as plain Python."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpf_attitude.jit import compiler
from fpf_attitude.jit.structs import allocate
from fpf_attitude.stream import loop
from fpf_attitude.stream.state import State


class Entry(NamedTuple):
    process: Callable[..., int]
    takes_records: bool


@functools.cache
def current() -> Entry:
    """What a new estimator runs, and a copied or unpickled one."""
    matrix = np.empty((2, 2))
    states = allocate(State, compiler.compiling())
    process = compiler.compile_entry(loop.process, states, matrix, matrix, matrix, matrix)
    return Entry(process, compiler.compiling())
