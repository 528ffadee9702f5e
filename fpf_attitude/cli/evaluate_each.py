"""The work of `evaluate` on each recording, which must neither stop the others nor stay in memory."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import functools
import gc
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from fpf_attitude.cli.fleet import failure_text
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError, listening
from fpf_attitude.evaluation.course import GNSS_AIDS, Gnss, read_gnss
from fpf_attitude.evaluation.evaluation import Evaluation
from fpf_attitude.evaluation.parallel import map_past_crashes
from fpf_attitude.evaluation.report.rendering import render
from fpf_attitude.evaluation.scoring import score_trial
from fpf_attitude.evaluation.trial import Request, Trial, load_trial
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.stream import entry

_M_MMAP_THRESHOLD, _LARGE_ARRAY = -3, 5_000_000  # of glibc's mallopt; bytes


class Outcome(NamedTuple):
    entry: dict[str, Any]  # of the JSON
    section: str = ""  # of the page
    text: str = ""
    findings: Sequence[Finding] = ()


def evaluate_each(paths: Sequence[Path], request: Request, jobs: int | None) -> Iterable[Outcome]:
    if not request.is_one_of_many:
        return [_evaluate(paths[0], 0, request)]
    entry.begin_long_job()  # now, while what it says is still shown
    work = functools.partial(_evaluate_or_fail, request)
    killed = "its process was killed, most likely for lack of memory"
    outcomes = map_past_crashes(work, list(enumerate(paths)), jobs, lambda task: _failure(task[1], killed))
    return tqdm(outcomes, total=len(paths), unit="recording", disable=None, leave=False)


def _evaluate_or_fail(request: Request, task: tuple[int, Path]) -> Outcome:
    number, path = task
    try:
        return _evaluate(path, number, request)
    except Exception as error:
        return _failure(path, failure_text(path, error))


def _failure(path: Path, message: str) -> Outcome:
    message = message.removeprefix(f"{path}: ")
    reason = message.partition("\n")[0]
    verdict = {"verdict": "failed", "reason": reason, "message": message}
    return Outcome({"path": str(path), **verdict, "headline": {"against": None}})


def _evaluate(path: Path, number: int, request: Request) -> Outcome:
    with contextlib.suppress(AttributeError):  # or else glibc keeps about 80 MB of arrays that were freed
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_ARRAY)
    with tempfile.TemporaryFile() as file:
        with listening(lambda _: not request.is_one_of_many):  # among many, the report has the notes
            trial = load_trial(path, request, file)
        gnss = _gnss(trial)
        gc.collect()  # as in `load_trial`
        evaluation = Evaluation(trial, *score_trial(trial, gnss))
    section = render("recording.html", evaluation=evaluation, anchor=f"r{number}")
    text = render("recording.txt", evaluation=evaluation)
    return Outcome(evaluation.as_entry(), section, text, evaluation.findings())


def _gnss(trial: Trial) -> Gnss:
    """GNSS that is not turned on is read apart, so that it can neither change nor stop the filters."""
    unused: dict[str, Any] = {
        AIDS[aid].option: found[0] for aid, found in trial.unused_aids.items() if aid in GNSS_AIDS
    }
    if not unused:
        return read_gnss(trial.samples())
    options = dataclasses.replace(trial.request.read_options, mag_topic="none", **unused)
    try:
        with listening(lambda _: False):
            return read_gnss(chunk.samples for chunk in open_recording(trial.name, options).chunks())
    except InputError as error:
        trial.notes.append(f"the GNSS course is not read: {error}")
        return {}
