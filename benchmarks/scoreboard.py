"""Every data set, beside VQF and imu_filter_madgwick. Angles are in degrees.

A figure is the mean over a set's recordings, with that of the worst recording in brackets.
"""

from __future__ import annotations

import csv
import functools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
import numpy as np
from data_sets import SETS, SIMULATED, DataSet
from trials import (
    PEERS,
    UNSCORED,
    Trial,
    attitudes,
    data_option,
    drift,
    label,
    print_table,
    result_of,
    rms_degrees,
    tilt_coverage,
)

from fpf_attitude import Result
from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees

MEASURES = ("Inclination", "Total", "Drift")
MADGWICK = "imu_filter_madgwick"
COMPARED = ("fpf", "VQF", MADGWICK, "smooth", "Offline VQF")
DRIFT_FROM = 3.0  # s
STARTS = (0.0, 0.15, 0.3, 0.45)  # shares of a recording that are cut off, to test self-calibration


def share_inside(result: Result, trial: Trial) -> float:
    if trial.mag is None:
        return tilt_coverage(result.quat_wxyz, result.covariance, trial.truth)
    return coverage(nees(attitude_errors(result.quat_wxyz, trial.truth).vector, result.covariance))


def score(name: str, trial: Trial) -> list[float]:
    """The RMS of each of MEASURES, and the share inside 3σ."""
    if name in PEERS:
        quats, inside = attitudes(name, trial), math.nan
    else:
        result = result_of(name, trial)
        quats, inside = result.quat_wxyz, share_inside(result, trial)
    errors, total = attitude_errors(quats, trial.truth), math.nan
    if trial.mag is not None:
        total, quats = rms_degrees(errors.total), attitudes(name, trial.without_mag())
    drifted = drift(attitude_errors(quats, trial.scoring(trial.elapsed >= DRIFT_FROM).truth))
    return [rms_degrees(errors.inclination), total, rms_degrees(drifted), inside]


@functools.cache
def _madgwick(data: Path) -> dict[tuple[str, str], list[float]]:
    """Its scores on the recordings as they are, from a file beside them."""
    if not (data / "peers.csv").exists():
        return {}
    with (data / "peers.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["peer"] == "ros_madgwick"]
    return {
        (row["dataset"], row["trial"]): [float(row[key] or "nan") for key in ("inclination_deg", "total_deg")]
        for row in rows
    }


def scores_of(each: DataSet, data: Path) -> dict[str, np.ndarray]:
    """For each of COMPARED, a row of `score` for each recording."""
    trials, given = each.trials(data), {} if each.added else _madgwick(data)
    found = {
        name: np.array([score(name, trial) for trial in trials]) for name in COMPARED if name != MADGWICK
    }
    keys = [(each.files.partition("/")[0], trial.name) for trial in trials]
    return found | {
        MADGWICK: np.array([[*given.get(key, [math.nan] * 2), math.nan, math.nan] for key in keys])
    }


def missed_targets(each: DataSet, measure: str, means: dict[str, float], inside: float) -> str:
    if measure == "Drift":
        limits = {"fpf": 1.25 * means["VQF"] + 1.0, "smooth": 1.25 * means["Offline VQF"] + 1.0}
    else:
        limits = {"fpf": (1.15 if each.files == "dropouts" else 1.05) * means["VQF"]}
    if measure == "Inclination":
        limits["smooth"] = min(means["fpf"], 1.15 * means["Offline VQF"])
    missed = [f"{label(name)} over {limit:.2f}" for name, limit in limits.items() if means[name] > limit]
    return ", ".join(missed + ["under 90% inside"] * (measure == "Inclination" and inside < 0.9))


def _cell(values: np.ndarray, worst: float, style: str = ".2f") -> str:
    if np.isnan(values).any():
        return ""
    return f"{values.mean():{style}}" + f" ({worst:{style}})" * (len(values) > 1)


def rows_of(title: str, scores: dict[str, np.ndarray], each: DataSet | None) -> Iterator[list[str]]:
    """With `each`, its targets are checked."""
    inside = scores["fpf"][:, -1]
    for index, measure in enumerate(MEASURES):
        columns = {name: scores[name][:, index] for name in COMPARED}
        if np.isnan(columns["fpf"]).all():
            continue
        means = {name: float(column.mean()) for name, column in columns.items()}
        yield [
            "" if index else title,
            measure,
            *(_cell(column, column.max()) for column in columns.values()),
            "" if index else _cell(inside, inside.min(), ".0%"),
            missed_targets(each, measure, means, float(inside.mean())) if each else "",
        ]


def self_calibration_errors(trial: Trial, start: float) -> list[float]:
    """With it and without: the total error, or the inclination where there is no magnetometer."""
    run = trial.part(trial.elapsed >= start * trial.elapsed[-1])
    truth = run.scoring(run.scored & (run.elapsed > UNSCORED)).truth
    results = (result_of("fpf", run, self_calibration=learns) for learns in (True, False))
    errors = (attitude_errors(result.quat_wxyz, truth) for result in results)
    return [rms_degrees(each.inclination if trial.mag is None else each.total) for each in errors]


def print_self_calibration(data: Path) -> None:
    trials = [trial for each in SETS if each.calibrated for trial in each.trials(data)]
    on, off = np.array([self_calibration_errors(trial, start) for trial in trials for start in STARTS]).T
    harmed, worst = np.sum((on > 1.5 * off) & (on > off + 1.0)), np.argmax(on - off)
    click.echo(
        f"\nSelf-calibration is both 1.5 times and 1° worse than none in {harmed} of {len(on)} runs of the "
        f"calibrated sensors. At worst it gives {on[worst]:.2f} against {off[worst]:.2f}."
    )


def papers_model_scores(trial: Trial) -> list[float]:
    """Inclination, total, the share inside 3σ, and whether it said that the readings do not fit it."""
    result = result_of("fpf", trial, model="ideal")
    errors = attitude_errors(result.quat_wxyz, trial.truth)
    total = math.nan if trial.mag is None else rms_degrees(errors.total)
    is_warned = any(finding.code == "reference_misfit" for finding in result.findings)
    return [rms_degrees(errors.inclination), total, share_inside(result, trial), is_warned]


def print_papers_model(data: Path) -> None:
    rows = []
    for each in (each for each in SETS if not each.added):
        tilt, total, inside, is_warned = np.array([*map(papers_model_scores, each.trials(data))]).T
        cells = _cell(tilt, tilt.max()), _cell(total, total.max()), _cell(inside, inside.min(), ".0%")
        rows.append([each.title, *cells, f"{is_warned.sum():.0f} of {len(tilt)}"])
    print_table("The paper's model, `model:=ideal`", ["Data", *MEASURES[:2], "Inside 3σ", "Warned"], rows)


def print_sets(title: str, sets: Sequence[DataSet], data: Path, every_recording: bool) -> None:
    rows: list[list[str]] = []
    for each in sets:
        trials, scores = each.trials(data), scores_of(each, data)
        rows += rows_of(f"{each.title} ({len(trials)})", scores, each)
        for index, trial in enumerate(trials * every_recording):
            rows += rows_of(trial.name, {name: table[[index]] for name, table in scores.items()}, None)
    print_table(title, ["Data", "RMS", *map(label, COMPARED), "Inside 3σ", "Missed"], rows)


@click.command(help=__doc__)
@data_option
@click.option("--each", "every_recording", is_flag=True, help="Add the rows of every recording.")
def main(data: Path, every_recording: bool) -> None:
    print_sets("The mean recording (and the worst)", SETS, data, every_recording)
    print_sets("Simulated platforms", SIMULATED, data, every_recording)
    print_self_calibration(data)
    print_papers_model(data)


if __name__ == "__main__":
    main()
