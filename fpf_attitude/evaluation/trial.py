"""A recording made ready for scoring: its samples, and its reference at their times."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.evaluation.alignment import time_offset
from fpf_attitude.recordings import Recording
from fpf_attitude.recordings.interpolation import clock, interpolate, is_attitude
from fpf_attitude.stream.samples import Samples

_LONGEST_STEP = 60.0  # s; a longer one is a jump of the clock


@dataclasses.dataclass(frozen=True)
class Trial:
    name: str
    samples: Samples
    elapsed: np.ndarray  # (n,) s from the start, never falling
    notes: list[str]
    reference_name: str | None = None
    reference_wxyz: np.ndarray | None = None  # (n, 4), NaN in gaps
    scored: np.ndarray | None = None  # (n,) the rows that count
    time_offset: float | None = None  # s added to the reference's times


def load_trial(recording: Recording, choice: str | None, align: Collection[str], constant_dt: float) -> Trial:
    reference = None if choice == "none" else recording.reference(choice)
    samples = recording.load().samples
    t = clock(samples.t, samples.arrival)
    trial = Trial(str(recording.path), samples, _elapsed(t, constant_dt), recording.notes)
    if reference is None:
        return trial

    offset = time_offset(t, samples.gyro, reference.t, reference.quat_wxyz) if "time" in align else None
    if offset is None and "time" in align:
        recording.warn("the gyro and the reference share too little turning to give a time offset; 0 is used")
    reference_t = reference.t + (offset or 0.0)
    quat_wxyz = interpolate(reference_t, reference.quat_wxyz, t)
    scored = is_attitude(quat_wxyz) & (True if reference.scored is None else reference.scored)
    if not scored.any():
        raise InputError(
            f"{recording.path}: the reference {reference.name} covers none of the samples to be scored; "
            "add --align time if it has a clock of its own, or name another --reference"
        )
    return dataclasses.replace(
        trial, reference_name=reference.name, reference_wxyz=quat_wxyz, scored=scored, time_offset=offset
    )


def _elapsed(t: np.ndarray, constant_dt: float) -> np.ndarray:
    if constant_dt:
        return np.arange(len(t)) * constant_dt
    with np.errstate(invalid="ignore"):
        steps = np.diff(t)
    ordinary = (steps >= 0) & (steps <= _LONGEST_STEP)
    usual = np.median(steps[ordinary]) if ordinary.any() else 0.0
    return np.concatenate([[0.0], np.cumsum(np.where(ordinary, steps, usual))])
