"""Running filters on trials, and scoring them."""

from __future__ import annotations

import dataclasses
import itertools
import math
import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, calibration_report
from fpf_attitude.evaluation import alignment, metrics
from fpf_attitude.evaluation.final_findings import final_findings
from fpf_attitude.evaluation.report.traces import Traces, make_traces
from fpf_attitude.evaluation.track import Track, track_of
from fpf_attitude.evaluation.trial import Trial
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.models.imu.calibration.report import Part
from fpf_attitude.pose.map import KNOWN_HEADING
from fpf_attitude.recordings.interpolation import compose, is_attitude, to_wxyz
from fpf_attitude.recordings.writers.estimate_bag import as_published
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.smoother import Smoother
from fpf_attitude.stream.result import Result

_WORTH_A_HINT = math.radians(10.0)
_NEARLY_ALL = 0.95


@dataclasses.dataclass(frozen=True)
class Task:
    trial: Trial
    settings: dict[str, Any]
    node: NodeSettings
    align: Collection[str]
    smooth: bool = False

    def with_filter(self, name: str) -> Task:
        return dataclasses.replace(self, settings=self.settings | {"filter": name})


@dataclasses.dataclass(frozen=True)
class Run:
    """One filter on one trial, or an orientation that the trial holds.

    It is scored at once, or else keeps its attitudes for `compare`.
    """

    name: str
    figures: dict[str, Any]  # named and scaled as in the JSON
    recorded: bool = False
    findings: list[Finding] = dataclasses.field(default_factory=list)
    calibration: list[Part] = dataclasses.field(default_factory=list)
    hint: str = ""
    traces: Traces | None = None
    quat_wxyz: np.ndarray | None = None
    result: Result | None = None
    track: Track | None = None


def with_smoothed_reference(task: Task, filter_name: str) -> Task:
    run = _run_filter(dataclasses.replace(task.with_filter(filter_name), smooth=True))
    assert run.quat_wxyz is not None
    trial = dataclasses.replace(
        task.trial,
        reference_name=f"our own smoothed estimate ({filter_name})",
        reference_wxyz=run.quat_wxyz,
        scored=is_attitude(run.quat_wxyz),
        reference_is_ours=True,
    )
    return dataclasses.replace(task, trial=trial)


def run_task(task: Task) -> Run:
    return _score(_run_filter(task), task.trial, task.align)


def score_recorded(trial: Trial, align: Collection[str]) -> list[Run]:
    runs = (Run(name, {}, recorded=True, quat_wxyz=quat_wxyz) for name, quat_wxyz in trial.recorded.items())
    return [_score(run, trial, align) for run in runs]


def compare(trial: Trial, runs: Sequence[Run], align: Collection[str]) -> list[Run]:
    """With no reference: how far each estimate is from each other one, and in detail from the first."""
    runs = [_aligned_with(runs[0], run, align) if run.recorded else run for run in runs]
    tracks = {run.name: run.quat_wxyz for run in runs if run.quat_wxyz is not None}
    differences: dict[str, dict[str, Any]] = {name: {} for name in tracks}
    for one, other in itertools.combinations(tracks, 2):
        errors = metrics.attitude_errors(tracks[one], tracks[other])
        differences[one][other] = differences[other][one] = _rmse_figures(errors, slice(None))
    compared, first = [], tracks[runs[0].name]
    for run in runs:
        own = tracks[run.name]
        errors, known = metrics.attitude_errors(own, first), _since_heading_known(run, len(own))
        traces = make_traces(trial.elapsed, own, first, errors, run.result, known)
        figures = run.figures | {"difference_from": differences[run.name]}
        compared.append(dataclasses.replace(run, figures=figures, traces=traces, quat_wxyz=None, result=None))
    return compared


def _aligned_with(ours: Run, run: Run, align: Collection[str]) -> Run:
    if ours.quat_wxyz is None or run.quat_wxyz is None:
        return run
    both = np.isfinite(ours.quat_wxyz[:, 0] + run.quat_wxyz[:, 0])
    quat_wxyz, offsets, hint = _align(ours.quat_wxyz, run.quat_wxyz, both, align, "this one", is_ours=True)
    return dataclasses.replace(run, figures=offsets, hint=hint, quat_wxyz=quat_wxyz)


def _run_filter(task: Task) -> Run:
    trial, estimator = task.trial, Estimator(**task.settings)
    started = time.process_time()
    if task.smooth:
        smoother = Smoother(lambda: [trial.samples], **task.settings)
        estimator, result = smoother.estimator, smoother.process(trial.samples)
    else:
        result = estimator.process(trial.samples)
    cost = (time.process_time() - started) * 1e6 / len(trial.elapsed)
    figures = {"microseconds_per_sample": cost, "calibration": result.calibration}
    findings = final_findings(estimator, trial.name)
    # The reference is of the IMU's own frame, in the world that the node would publish in.
    frames = OutputFrames(
        dataclasses.replace(task.node, base_frame=""), estimator.settings, StaticFrames(), ""
    )
    track = track_of(result, frames.world_axes, trial.reference_position)
    if track and track.reference is not None:
        figures["track_rmse_m"] = track.rmse
    xyzw, covariance = as_published(frames, result)
    quat_wxyz = np.roll(xyzw, 1, axis=1)
    result = dataclasses.replace(result, quat_wxyz=quat_wxyz, covariance=covariance)
    return Run(
        estimator.settings.filter,
        figures,
        findings=findings,
        calibration=calibration_report(estimator),
        quat_wxyz=quat_wxyz,
        result=result,
        track=track,
    )


def _score(run: Run, trial: Trial, align: Collection[str]) -> Run:
    estimate, reference = run.quat_wxyz, trial.reference_wxyz
    if estimate is None or reference is None or trial.scored is None:
        return run
    counted = trial.scored & np.isfinite(estimate[:, 0])
    known = _since_heading_known(run, len(estimate))
    settled = counted & known if (counted & known).any() else counted
    reference, offsets, hint = _align(estimate, reference, settled, align, "the reference", not run.recorded)
    errors = metrics.attitude_errors(estimate, reference)
    figures = _rmse_figures(errors, counted)
    figures["convergence_time_s"] = metrics.convergence_time(trial.elapsed, errors.total)
    if run.result:
        nees = metrics.nees(errors.vector[counted], run.result.covariance[counted])
        figures["coverage_3_sigma"] = metrics.coverage(nees)
    else:
        figures["scored_samples"] = int(counted.sum())
        if (share := counted.sum() / trial.scored.sum()) < _NEARLY_ALL:
            hint = f"It covers only {share:.0%} of the samples that the filters are scored on. {hint}".strip()
    traces = make_traces(trial.elapsed, estimate, reference, errors, run.result, known)
    figures |= run.figures | offsets
    if run.result:
        figures["heading_known_s"] = float(trial.elapsed[known][0]) if known.any() else math.nan
        since = _rmse_figures(errors, counted & known)
        figures |= {f"since_known_{name}": value for name, value in since.items()}
    return dataclasses.replace(run, figures=figures, hint=hint, traces=traces, quat_wxyz=None, result=None)


def _since_heading_known(run: Run, count: int) -> np.ndarray:
    """By the filter's own covariance. If it loses the heading later, that counts."""
    if run.result is None:
        return np.ones(count, bool)
    return np.logical_or.accumulate(run.result.covariance[:, 2, 2] < KNOWN_HEADING)


def _align(
    estimate: np.ndarray,
    other: np.ndarray,
    counted: np.ndarray,
    align: Collection[str],
    other_name: str,
    is_ours: bool,
) -> tuple[np.ndarray, dict[str, Any], str]:
    """`other` without the offsets in `align`, those offsets, and a hint at one that seems to be left."""
    offsets, hint = dict[str, Any](), ""
    if "mounting" in align and counted.any():
        rotation, determined = alignment.mounting(estimate[counted], other[counted])
        other = compose(other, to_wxyz(rotation))
        offsets["mounting_wxyz"] = to_wxyz(rotation).tolist()
        offsets["mounting_rpy_deg"] = np.degrees(roll_pitch_yaw(rotation.as_quat()[None])[0]).tolist()
        if not determined:
            hint = "The body tilts too little to tell a mounting about the vertical from a yaw offset."
    yaw = alignment.yaw_offset(estimate[counted], other[counted])
    if "yaw" in align:
        other = compose(np.array([math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)]), other)
        offsets["yaw_offset_deg"] = math.degrees(yaw)

    errors = metrics.attitude_errors(estimate[counted], other[counted])
    if metrics.rmse(errors.inclination) > 2 * _WORTH_A_HINT:
        hint = f"The tilt is far off. If {other_name} has other axes, add --align mounting"
        hint += "; if its z points down, -p world_frame:=ned." if is_ours else "."
    elif "yaw" not in align and abs(yaw) > max(_WORTH_A_HINT, 0.7 * metrics.rmse(errors.heading)):
        points_north = is_ours and abs(yaw - math.pi / 2) < _WORTH_A_HINT
        remedy = "-p world_frame:=nwu if its x points north, or " * points_north
        hint = (
            f"The heading is a steady {math.degrees(yaw):+.0f}° from {other_name}'s: add {remedy}--align yaw."
        )
    return other, offsets, hint


def _rmse_figures(errors: metrics.Errors, rows: np.ndarray | slice) -> dict[str, float]:
    parts = ("total", "heading", "inclination")
    return {f"{part}_rmse_deg": math.degrees(metrics.rmse(getattr(errors, part)[rows])) for part in parts}
