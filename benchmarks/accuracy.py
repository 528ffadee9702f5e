"""Our filters beside VQF and imufusion, on hand-held recordings and in simulation. Angles are in degrees."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import click
import numpy as np
from trials import (
    PEERS,
    Trial,
    data_option,
    drift,
    label,
    print_table,
    recorded,
    result_of,
    rms_degrees,
    simulated,
    slashed,
)

from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.imperfections import miscalibrate
from fpf_attitude.simulation.motions import SCENARIOS

RATES = (30, 100, 1000)
SEEDS = range(1000, 1003)  # none was used in tuning
FIRST_DRAW = 1000  # of the errors added to BROAD; likewise
LEARNING = 30.0  # s of motion before a sensor with added errors is scored
COVERED_FROM = 5.0  # s: an uncalibrated sensor's covariance must hold while it is still learning
UNCALIBRATED = ("BROAD with errors added", "Raw phones")
COMPARED = ("fpf", "VQF", "smooth", "Offline VQF")


def with_errors(trial: Trial, seed: int) -> Trial:
    gyro, accel, mag = miscalibrate(trial.t, trial.gyro, trial.accel, trial.mag, seed)
    scored = trial.scored & (trial.t > trial.t[trial.scored][0] + LEARNING)
    return dataclasses.replace(trial, gyro=gyro, accel=accel, mag=mag, scored=scored)


def score(name: str, trial: Trial, uncalibrated: bool = False) -> list[float]:
    """The total and inclination RMSE, and for ours the share of samples inside 3σ."""
    if name in PEERS:
        errors, inside = trial.errors(name), np.nan
    else:
        result = result_of(name, trial)
        errors = attitude_errors(result.quat_wxyz, trial.truth)
        covered = trial.scoring(trial.elapsed > COVERED_FROM) if uncalibrated else trial
        inside = coverage(nees(attitude_errors(result.quat_wxyz, covered.truth).vector, result.covariance))
    return [rms_degrees(errors.total), rms_degrees(errors.inclination), inside]


def print_sets(sets: dict[str, list[Trial]], each: bool) -> None:
    def row(title: str, scores: np.ndarray) -> list[str]:
        inside = scores[np.isfinite(scores[:, 2]), 2]
        return [title, *map(slashed, scores[:, :2]), slashed(inside, ".0%")]

    rows = []
    for title, trials in sets.items():
        scores = np.array([[score(name, t, title in UNCALIBRATED) for name in COMPARED] for t in trials])
        rows.append(row(f"{title}, {len(trials)} trials", scores.mean(axis=0)))
        if each:
            rows += [row(f"`{trial.name}`", own) for trial, own in zip(trials, scores, strict=True)]
    header = ["Data", *map(label, COMPARED), "Inside 3σ: `fpf` / `smooth`"]
    print_table("Total / inclination RMSE, mean over trials", header, rows)


def print_filters(broad: list[Trial]) -> None:
    def rmses(name: str) -> np.ndarray:
        errors = (trial.errors(name) for trial in broad)
        return np.array([[rms_degrees(each.total), rms_degrees(each.inclination)] for each in errors])

    scores = {name: rmses(name) for name in (*FILTERS, "VQF", "imufusion")}
    rows = [
        [label(name), *table.mean(axis=0), np.max(table[:, 0] / scores["VQF"][:, 0])]
        for name, table in scores.items()
    ]
    print_table("Each filter on BROAD", ["Filter", "Total", "Inclination", "Worst total / VQF's"], rows)


def print_without_mag(sets: dict[str, list[Trial]]) -> None:
    def rmses(name: str, trials: list[Trial]) -> np.ndarray:
        errors = (trial.without_mag().errors(name) for trial in trials)
        return np.array([[rms_degrees(each.inclination), rms_degrees(drift(each))] for each in errors])

    rows = []
    for title, trials in sets.items():
        ours, theirs = rmses("fpf", trials), rmses("VQF", trials)
        means = np.transpose([ours.mean(axis=0), theirs.mean(axis=0)])
        rows.append([title, *map(slashed, means), f"{np.sum(ours[:, 1] > theirs[:, 1])} of {len(trials)}"])
    header = ["Data", "Inclination", "Drift", "Trials that drift more than VQF"]
    print_table("Magnetometer off: RMS of `fpf` / VQF", header, rows)


def print_simulated() -> None:
    rows = []
    for scenario in SCENARIOS:
        cells = []
        for rate in RATES:
            runs = [simulated(scenario, rate, seed) for seed in SEEDS]
            scores = [[rms_degrees(run.errors(name).inclination) for name in ("fpf", "VQF")] for run in runs]
            cells.append(slashed(np.mean(scores, axis=0)))
        rows.append([f"`{scenario}`", f"{runs[0].t[-1]:.0f} s", *cells])
    title = f"Simulated: inclination RMSE of `fpf` / VQF, mean of {len(SEEDS)} seeds"
    print_table(title, ["Scenario", "Length", *(f"{rate} Hz" for rate in RATES)], rows)


@click.command(help=__doc__)
@data_option
@click.option("--each", is_flag=True, help="Add a row for each trial to the first table.")
def main(data: Path, each: bool) -> None:
    broad = recorded(data / "broad")
    sets = {
        "BROAD": broad,
        UNCALIBRATED[0]: [with_errors(trial, seed) for seed, trial in enumerate(broad, FIRST_DRAW)],
        "Phones": recorded(data / "phones"),
        UNCALIBRATED[1]: recorded(data / "raw_phones"),
    }
    print_sets(sets, each)
    print_filters(broad)
    print_without_mag(sets)
    print_simulated()


if __name__ == "__main__":
    main()
