"""The error in degrees soon after a start in full motion, in the BROAD trials."""

from __future__ import annotations

import functools
from pathlib import Path

import click
import numpy as np
from trials import Trial, attitudes, data_option, label, print_table, recorded, result_of, rms_degrees

from fpf_attitude.evaluation.metrics import attitude_errors

STARTS = 30  # in each trial
SECONDS = 5.0
PERIODS = ((1, 5), (5, 15), (15, 30))  # s after a start with no magnetometer


def excerpts(trial: Trial, seconds: float, rng: np.random.Generator) -> list[Trial]:
    length = round(seconds / trial.period)
    scored = np.isfinite(trial.truth[:, 0])
    starts = rng.choice(np.flatnonzero(scored[:-length] & scored[length:]), STARTS)
    return [trial.part(slice(start, start + length + 1)) for start in starts]


def from_a_wrong_attitude(name: str, part: Trial, rng: np.random.Generator) -> np.ndarray:
    settings = {"initial_orientation_wxyz": rng.normal(size=4), "initial_stddev": np.pi}
    return result_of(name, part, **settings).quat_wxyz


def print_total(trials: list[Trial], rng: np.random.Generator) -> None:
    parts = [part for trial in trials for part in excerpts(trial, SECONDS, rng)]
    truth = np.array([part.truth[-1] for part in parts])
    ends = {label(name): [attitudes(name, part)[-1] for part in parts] for name in ("fpf", "iekf", "VQF")}
    for name in ("fpf", "iekf"):
        ends[f"`{name}`, given a random attitude"] = [from_a_wrong_attitude(name, p, rng)[-1] for p in parts]
    rows = [
        [name, *np.degrees(np.percentile(attitude_errors(np.array(quats), truth).total, [50, 90, 100]))]
        for name, quats in ends.items()
    ]
    title = f"Total error after {SECONDS:g} s, {len(parts)} starts in the undisturbed trials"
    print_table(title, ["Filter", "Median", "90th percentile", "Worst"], rows)


def by_the_gain(part: Trial) -> np.ndarray:
    """From a wide cloud about the first sample's attitude, in place of the alignment."""
    first = attitudes("iekf", part.part(slice(1)))[0]
    return result_of("fpf", part, initial_orientation_wxyz=first, initial_stddev=0.6).quat_wxyz


def inclinations(quat_wxyz: np.ndarray, part: Trial) -> list[float]:
    errors, elapsed = attitude_errors(quat_wxyz, part.truth).inclination, part.elapsed
    return [rms_degrees(errors[(elapsed > start) & (elapsed <= end)]) for start, end in PERIODS]


def print_inclination(trials: list[Trial], rng: np.random.Generator) -> None:
    parts = [part for trial in trials for part in excerpts(trial.without_mag(), PERIODS[-1][1], rng)]
    ways = {label(name): functools.partial(attitudes, name) for name in ("fpf", "iekf", "VQF")}
    ways["`fpf`, started by its gain"] = by_the_gain
    rows = [
        [name, *np.nanmean([inclinations(run(part), part) for part in parts], axis=0)]
        for name, run in ways.items()
    ]
    title = f"Inclination RMSE with no magnetometer, mean of {len(parts)} starts in all trials"
    print_table(title, ["Filter", *(f"{start} to {end} s" for start, end in PERIODS)], rows)


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    trials, rng = recorded(data / "broad"), np.random.default_rng(100)
    print_total([trial for trial in trials if "undisturbed" in trial.name], rng)
    print_inclination(trials, rng)


if __name__ == "__main__":
    main()
