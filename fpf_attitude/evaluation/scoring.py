"""Scoring every estimate of a trial, with only one of them in memory at a time."""

from __future__ import annotations

import math

import numpy as np

from fpf_attitude.evaluation import alignment, metrics
from fpf_attitude.evaluation.course import Course, Gnss, compare_with_course
from fpf_attitude.evaluation.report.traces import make_traces
from fpf_attitude.evaluation.running import Estimate, Run, run_filter
from fpf_attitude.evaluation.spool import spool
from fpf_attitude.evaluation.trial import SMOOTHED, Spooled, Trial
from fpf_attitude.maths import so3
from fpf_attitude.recordings.interpolation import compose, in_blocks, is_attitude, to_wxyz
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.settings.estimator import Settings


def score_trial(trial: Trial, gnss: Gnss) -> tuple[list[Run], Course | None]:
    """The filters' runs and then the recorded orientations'; and the first filter beside the GNSS course."""
    request, runs, course = trial.request, list[Run](), None
    attitudes: list[Spooled] = []
    if request.reference == SMOOTHED:
        trial.reference_wxyz = spool(trial.file, run_filter(trial, request.filters[0], True)[1].quat_wxyz)
        trial.reference_name = f"our own smoothed estimate ({request.filters[0]})"
        trial.scored = is_attitude(trial.reference_wxyz())
    for name in [*request.filters, *trial.recorded]:
        if len(runs) < len(request.filters):
            run, estimate = run_filter(trial, name, request.smooth)
        else:
            run = Run(name, recorded=True)
            estimate = Estimate(trial.recorded[name](), np.ones(len(trial.elapsed), bool))
        if not runs:
            trial.has_north, settings = estimate.has_north, Settings.from_mapping(trial.settings)
            course = compare_with_course(gnss, estimate, trial.elapsed, settings) if gnss else None
        if trial.scored is None:
            _compare(run, estimate, trial, runs, attitudes)
        else:
            _score(run, estimate, trial)
        runs.append(run)
        del estimate
    return runs, course


def _score(run: Run, estimate: Estimate, trial: Trial) -> None:
    assert trial.scored is not None and trial.reference_wxyz is not None
    own, known, figures = estimate.quat_wxyz, estimate.known, run.figures
    counted = trial.scored & np.isfinite(own[:, 0])
    settled = _narrowed(counted, known)
    reference = _aligned(run, own, trial.reference_wxyz(), settled, trial)
    errors = metrics.attitude_errors(own, reference)
    figures |= _rmse_figures(errors, counted)
    figures["convergence_time_s"] = metrics.convergence_time(trial.elapsed, errors.total)
    if estimate.rows is None:
        figures["scored_samples"] = int(counted.sum())
    else:
        nees = in_blocks(metrics.nees, errors.vector, estimate.rows["covariance"])
        figures["coverage_3_sigma"] = metrics.coverage(nees[counted])
        figures["heading_known_s"] = float(trial.elapsed[known.argmax()]) if known.any() else math.nan
        figures |= _rmse_figures(errors, counted & known, "since_known_")

    rows = settled if trial.has_north else _narrowed(counted, trial.elapsed >= metrics.DRIFT_FROM)
    heading = run.heading = _heading_error(errors, rows)
    figures |= heading.figures(trial.has_north, trial.reference_has_own_north or heading.is_mostly_offset)
    if trial.shows_drift and counted.any():
        del errors
        reference = _turned(reference, math.radians(heading.first))
        errors = metrics.attitude_errors(own, reference)
    run.traces = make_traces(trial.elapsed, own, reference, errors, estimate.rows, known)


def _compare(
    run: Run, estimate: Estimate, trial: Trial, earlier: list[Run], attitudes: list[Spooled]
) -> None:
    """With no reference: how far it is from each earlier estimate, and in detail from the first."""
    own = estimate.quat_wxyz
    first = attitudes[0]() if earlier else own
    both = np.isfinite(own[:, 0] + first[:, 0])
    if run.recorded:
        own = _aligned(run, first, own, both, trial)
        run.heading = _heading_error(metrics.attitude_errors(first, own), both)
    differences = run.figures["difference_from"] = {}
    for other, read in zip(earlier, attitudes, strict=True):
        differences[other.name] = _rmse_figures(metrics.attitude_errors(read(), own), slice(None))
        other.figures["difference_from"][run.name] = differences[other.name]
    attitudes.append(spool(trial.file, own))
    errors = metrics.attitude_errors(own, first)
    run.traces = make_traces(trial.elapsed, own, first, errors, estimate.rows, estimate.known)


def _narrowed(rows: np.ndarray, condition: np.ndarray) -> np.ndarray:
    return rows & condition if (rows & condition).any() else rows


def _heading_error(errors: metrics.Errors, rows: np.ndarray) -> metrics.HeadingError:
    signed = np.copysign(errors.heading, errors.vector[:, 2])[rows]
    return metrics.heading_error(signed if len(signed) else np.array([math.nan]))


def _turned(quat_wxyz: np.ndarray, yaw: float) -> np.ndarray:
    return compose(np.array(so3.about_z(yaw)), quat_wxyz)


def _aligned(run: Run, own: np.ndarray, other: np.ndarray, rows: np.ndarray, trial: Trial) -> np.ndarray:
    """`other` without the offsets that `--align` names, which go into the run's figures."""
    if "mounting" in trial.request.align and rows.any():
        rotation, determined = alignment.mounting(own, other, rows)
        other = compose(other, to_wxyz(rotation))
        run.figures["mounting_wxyz"] = to_wxyz(rotation).tolist()
        run.figures["mounting_rpy_deg"] = np.degrees(roll_pitch_yaw(rotation.as_quat()[None])[0]).tolist()
        run.mounting_is_open = not determined
    if "yaw" in trial.request.align:
        yaw = alignment.yaw_offset(own, other, rows)
        other, run.figures["yaw_offset_deg"] = _turned(other, yaw), math.degrees(yaw)
    return other


def _rmse_figures(errors: metrics.Errors, rows: np.ndarray | slice, prefix: str = "") -> dict[str, float]:
    parts = {"total": errors.total, "heading": errors.heading, "inclination": errors.inclination}
    return {
        f"{prefix}{name}_rmse_deg": math.degrees(metrics.rmse(part[rows])) for name, part in parts.items()
    }
