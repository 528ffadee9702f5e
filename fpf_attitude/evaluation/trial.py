"""A recording made ready for scoring: its samples, and its reference at their times."""

from __future__ import annotations

import dataclasses
import gc
import logging
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.evaluation.alignment import time_offset
from fpf_attitude.evaluation.spool import spool
from fpf_attitude.recordings import ReadOptions, Recording, Reference, open_recording
from fpf_attitude.recordings.choosing import has_word, named_as_truth
from fpf_attitude.recordings.interpolation import clock, interpolate, interpolate_position, is_attitude
from fpf_attitude.recordings.reference_file import read_reference
from fpf_attitude.settings.parameter_files import Parameters
from fpf_attitude.stream.samples import Aid, Samples

Spooled = Callable[[], np.ndarray]

SMOOTHED = "smoothed"  # as a choice of reference
_FILE_SUFFIXES = (".tum", ".csv", ".txt")
_OWN_NORTH = r"mocap|vicon|optitrack|qualisys|vrpn|odom.*|.*slam|amcl"  # words of a reference's name
_LONGEST_STEP = 60.0  # s; a longer one is a jump of the clock


@dataclasses.dataclass(frozen=True)
class Request:
    """What the command's flags ask of every recording."""

    parameters: Parameters
    read_options: ReadOptions
    filters: Sequence[str]
    reference: str | None
    compared: Sequence[str]
    align: Collection[str]
    smooth: bool
    is_one_of_many: bool


@dataclasses.dataclass
class Trial:
    name: str
    request: Request
    file: IO[bytes]  # temporary; the functions below read from it
    chunks: list[Callable[[], Samples]]
    settings: dict[str, Any]
    elapsed: np.ndarray  # (n,) s from the start, never falling
    notes: list[str]
    warnings: list[str]  # those of the notes that are
    unused_aids: dict[Aid, list[str]]
    has_north: bool = False  # as the first filter finds; without it, yaw counts from an arbitrary start
    reference_name: str | None = None
    reference_is_doubtful: bool = False  # nobody chose it, and its name is not that of a ground truth
    reference_wxyz: Spooled | None = None  # (n, 4), NaN in gaps
    scored: np.ndarray | None = None  # (n,) the rows that count
    time_offset: float | None = None  # s added to the reference's times
    reference_position: Spooled | None = None  # (n, 3), NaN where it is not scored
    recorded: dict[str, Spooled] = dataclasses.field(default_factory=dict)  # others' estimates, likewise

    @property
    def reference_has_own_north(self) -> bool:
        return self.reference_is_doubtful or has_word(self.reference_name or "", _OWN_NORTH)

    @property
    def shows_drift(self) -> bool:
        """In the table and the charts, in place of an error that holds an arbitrary origin."""
        return not self.has_north and "yaw" not in self.request.align

    def samples(self) -> Iterator[Samples]:
        return (read() for read in self.chunks)

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(text)
        logging.getLogger("fpf_attitude").warning("%s: %s", self.name, text)


def load_trial(path: Path, request: Request, file: IO[bytes]) -> Trial:
    recording = open_recording(path, request.read_options)
    reference, others = _read_tracks(recording, request)
    chunks = [spool(file, chunk.samples) for chunk in recording.chunks()]
    # A missing magnetometer is no fault here: the drift is scored instead, and a note says so.
    settings = recording.settings({"use_mag": recording.has_field} | request.parameters.estimator)
    name, unused = str(recording.path), recording.unused_aids()
    notes, warnings = recording.notes, recording.warnings
    del recording
    gc.collect()  # a reader may hold the whole file, in a cycle of references

    t = clock(_column(chunks, "t"), None if chunks[0]().arrival is None else _column(chunks, "arrival"))
    elapsed = _elapsed(t, settings.get("constant_dt", 0.0))
    trial = Trial(name, request, file, chunks, settings, elapsed, notes, warnings, unused)
    if reference:
        _add_reference(trial, reference, t)
    for name, track in others.items():
        quat_wxyz = interpolate(track.t, track.quat_wxyz, t)
        problem = f"{name} covers none of the samples to be scored; its stamps must be on the IMU's clock"
        if (is_attitude(quat_wxyz) & (True if trial.scored is None else trial.scored)).any():
            trial.recorded[name] = spool(file, quat_wxyz)
        elif request.compared:
            raise InputError(f"{trial.name}: {problem}")
        else:
            trial.warn(problem)
    return trial


def _read_tracks(recording: Recording, request: Request) -> tuple[Reference | None, dict[str, Reference]]:
    """The reference, and the orientations to score beside ours."""
    choice, reference = request.reference, None
    held = [] if request.compared else recording.orientations()  # first, as it reads them all
    try:
        if choice not in ("none", SMOOTHED):
            reference = _read_track(recording, choice)
    except InputError as error:
        if choice or not request.is_one_of_many:  # among many, no one --reference need suit them all
            raise
        recording.warn(str(error).removeprefix(f"{recording.path}: "))
    tracks = [_read_track(recording, name) for name in request.compared if name != "none"]
    tracks += [recording.reference(name) for name in held if not (reference and name == reference.name)]
    others = {track.name: track for track in tracks if track}
    if choice and reference and reference.name in others:
        raise InputError(f"{recording.path}: {choice} cannot be both the reference and compared with it")
    return None if reference and reference.name in others else reference, others


def _column(chunks: list[Callable[[], Samples]], name: str) -> np.ndarray:
    return np.concatenate([getattr(read(), name) for read in chunks])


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


def _add_reference(trial: Trial, reference: Reference, t: np.ndarray) -> None:
    is_guessed_topic = not trial.request.reference and reference.name.startswith(("/", "tf:"))
    trial.reference_is_doubtful = is_guessed_topic and not named_as_truth([reference.name])
    if "time" in trial.request.align:
        trial.time_offset = time_offset(t, _column(trial.chunks, "gyro"), reference.t, reference.quat_wxyz)
        if trial.time_offset is None:
            trial.warn("the gyro and the reference share too little turning to give a time offset; 0 is used")
    reference_t = reference.t + (trial.time_offset or 0.0)
    quat_wxyz = interpolate(reference_t, reference.quat_wxyz, t)
    trial.reference_name, trial.reference_wxyz = reference.name, spool(trial.file, quat_wxyz)
    trial.scored = is_attitude(quat_wxyz) & (True if reference.scored is None else reference.scored)
    if not trial.scored.any():
        raise InputError(
            f"{trial.name}: the reference {reference.name} covers none of the samples to be scored; "
            "add --align time if it has a clock of its own, or name another --reference"
        )
    if reference.position is not None:
        position = interpolate_position(reference_t, reference.position, t)
        position[~trial.scored] = np.nan
        trial.reference_position = spool(trial.file, position)


def _elapsed(t: np.ndarray, constant_dt: float) -> np.ndarray:
    if constant_dt:
        return np.arange(len(t)) * constant_dt
    with np.errstate(invalid="ignore"):
        steps = np.diff(t)
    ordinary = (steps >= 0) & (steps <= _LONGEST_STEP)
    usual = np.median(steps[ordinary]) if ordinary.any() else 0.0
    return np.concatenate([[0.0], np.cumsum(np.where(ordinary, steps, usual))])
