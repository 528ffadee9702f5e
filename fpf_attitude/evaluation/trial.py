"""A recording made ready for scoring: its samples, and its reference at their times."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.evaluation.alignment import time_offset
from fpf_attitude.recordings import Recording, Reference
from fpf_attitude.recordings.choosing import named_as_truth
from fpf_attitude.recordings.interpolation import clock, interpolate, interpolate_position, is_attitude
from fpf_attitude.recordings.reference_file import read_reference
from fpf_attitude.stream.samples import Samples

SMOOTHED = "smoothed"  # as a choice of reference
_FILE_SUFFIXES = (".tum", ".csv", ".txt")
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
    recorded: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # others' estimates, likewise
    reference_is_ours: bool = False
    reference_position: np.ndarray | None = None  # (n, 3), NaN where it is not scored


def load_trial(
    recording: Recording,
    choice: str | None,
    compared: Sequence[str],
    align: Collection[str],
    constant_dt: float,
) -> Trial:
    """`choice` and `compared` are what `--reference` and `--compare` name."""
    reference = None if choice in ("none", SMOOTHED) else _read_track(recording, choice)
    tracks = [_read_track(recording, name) for name in compared if name != "none"]
    others = {
        track.name: track
        for track in (tracks if compared else map(recording.reference, recording.orientations()))
        if track
    }
    if reference and reference.name in others:
        if compared and choice is None:  # it was only a guess
            reference = None
        elif compared:
            raise InputError(
                f"{recording.path}: {reference.name} cannot be both the reference and compared with it"
            )
        else:
            del others[reference.name]
            if choice is None and not named_as_truth([reference.name]) and reference.name.startswith("/"):
                recording.note(
                    f"the reference {reference.name} may be another filter's output; "
                    f"--reference {SMOOTHED}, or another reference, scores it beside ours"
                )
    samples = recording.load().samples
    t = clock(samples.t, samples.arrival)
    trial = Trial(str(recording.path), samples, _elapsed(t, constant_dt), recording.notes)
    if reference:
        trial = _with_reference(trial, recording, reference, t, align)
    for name, track in others.items():
        quat_wxyz = interpolate(track.t, track.quat_wxyz, t)
        if (is_attitude(quat_wxyz) & (True if trial.scored is None else trial.scored)).any():
            trial.recorded[name] = quat_wxyz
        elif compared:
            raise InputError(
                f"{recording.path}: {name} covers none of the samples to be scored; "
                "its stamps must be on the IMU's clock"
            )
        else:
            recording.note(f"{name} is not scored, as it covers none of the samples that are")
    return trial


def _read_track(recording: Recording, name: str | None) -> Reference | None:
    """From the recording, or from the file of that name unless it is one of the recording's own tables."""
    if name is None:
        return recording.reference()
    path = Path(name)
    if recording.path.is_dir() and os.path.isfile(recording.path / name) and not path.is_absolute():
        return recording.reference(name)
    if os.path.isfile(path) or path.suffix.lower() in _FILE_SUFFIXES:
        return read_reference(path, recording)
    return recording.reference(name)


def _with_reference(
    trial: Trial, recording: Recording, reference: Reference, t: np.ndarray, align: Collection[str]
) -> Trial:
    offset = time_offset(t, trial.samples.gyro, reference.t, reference.quat_wxyz) if "time" in align else None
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
    if reference.position is not None:
        position = interpolate_position(reference_t, reference.position, t)
        trial = dataclasses.replace(trial, reference_position=np.where(scored[:, None], position, np.nan))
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
