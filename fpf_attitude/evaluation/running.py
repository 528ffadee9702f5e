"""Running a filter on a trial, and keeping no more of its output than the scores and charts need."""

from __future__ import annotations

import dataclasses
import time
from typing import Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.estimator import Estimator, calibration_report
from fpf_attitude.evaluation.alignment import vertical
from fpf_attitude.evaluation.final_findings import final_findings
from fpf_attitude.evaluation.metrics import HeadingError
from fpf_attitude.evaluation.track import Track, level, track_of
from fpf_attitude.evaluation.trial import Trial
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.maths import so3
from fpf_attitude.models.imu.calibration.report import Part
from fpf_attitude.pose.map import KNOWN_HEADING
from fpf_attitude.recordings.writers.estimate_bag import as_published
from fpf_attitude.smoother import Smoother
from fpf_attitude.stream.samples import Status

_ROW = np.dtype([("covariance", "f4", (3, 3)), ("bias", "f4", 3), ("turn_rate", "f4"), ("status", "u2")])
_NORTH = Status.MAG_USED | Status.TRUE_NORTH


@dataclasses.dataclass
class Run:
    """What is kept of one filter on one trial, or of an orientation that the trial holds."""

    name: str
    recorded: bool = False
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)  # named and scaled as in the JSON
    findings: list[Finding] = dataclasses.field(default_factory=list)
    calibration: list[Part] = dataclasses.field(default_factory=list)
    track: Track | None = None
    heading: HeadingError | None = None  # against the reference; with none, the first filter's against this
    mounting_is_open: bool = False  # --align mounting could not tell it from a yaw
    traces: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A row for each sample, in the world that the node would publish in."""

    quat_wxyz: np.ndarray
    known: np.ndarray  # the rows from when the covariance first says that the heading is known
    has_north: bool = False
    rows: np.ndarray | None = None  # of _ROW; a recorded orientation has none
    world_axes: so3.Quat = so3.IDENTITY  # from ENU


def run_filter(trial: Trial, name: str, smooth: bool) -> tuple[Run, Estimate]:
    settings, count = trial.settings | {"filter": name}, len(trial.elapsed)
    started = time.process_time()
    runner = Smoother(trial.samples, **settings) if smooth else Estimator(**settings)
    seconds = time.process_time() - started if smooth else 0.0
    estimator = runner.estimator if isinstance(runner, Smoother) else runner
    node = dataclasses.replace(trial.request.parameters.node, base_frame="")  # the reference is the IMU's own
    frames = OutputFrames(node, estimator.settings, StaticFrames(), "")

    quat_wxyz, rows, places = np.empty((count, 4)), np.empty(count, _ROW), np.empty(count, complex)
    end, follows_fixes = 0, False
    for samples in trial.samples():
        started = time.process_time()
        result = runner.process(samples)
        seconds += time.process_time() - started
        part, end = slice(end, end + len(samples.t)), end + len(samples.t)
        xyzw, rows["covariance"][part] = as_published(frames, result)
        quat_wxyz[part] = np.roll(xyzw, 1, axis=1)
        rows["bias"][part], rows["status"][part] = result.gyro_bias, result.status
        rows["turn_rate"][part] = np.sum(vertical(result.quat_wxyz) * result.rate, axis=1)
        if not follows_fixes and np.isfinite(result.position).any():
            follows_fixes, places[:] = True, np.nan
        places[part] = level(result.position if follows_fixes else result.odom_position)

    run = Run(name, findings=final_findings(estimator, trial.name), calibration=calibration_report(estimator))
    run.figures = {"microseconds_per_sample": seconds * 1e6 / count, "calibration": estimator.calibration()}
    run.track = track_of(places, follows_fixes, frames.world_axes, trial.reference_position)
    if run.track and run.track.reference is not None:
        run.figures["track_rmse_m"] = run.track.rmse
    known = np.logical_or.accumulate(rows["covariance"][:, 2, 2] < KNOWN_HEADING)  # a later loss counts
    has_north = (rows["status"] & _NORTH.value).any() or any(estimator.settings.initial_orientation_wxyz)
    return run, Estimate(quat_wxyz, known, bool(has_north), rows, frames.world_axes)
