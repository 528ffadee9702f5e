"""Heading drift with the wheels' speed alone, and with their yaw rate too. Angles are in degrees."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import click
import numpy as np
from trials import Trial, data_option, drift, print_table, recorded, result_of, simulated

from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.simulation.aids import Wheels

SEEDS = range(1000, 1008)
WARMING, WARMING_TIME = np.radians(0.5), 300.0  # rad/s and s


def warming_up(trial: Trial) -> Trial:
    rise = WARMING * (1 - np.exp(-trial.t / WARMING_TIME))
    return dataclasses.replace(trial, gyro=trial.gyro + np.outer(rise, (0, 0, 1)))


def cell(trials: list[Trial], aid: str) -> str:
    errors = (attitude_errors(result_of("fpf", each, [aid]).quat_wxyz, each.truth) for each in trials)
    worst = np.degrees([np.abs(drift(each)).max() for each in errors])
    return f"{worst.mean():.1f} ({worst.max():.1f})"


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    laps = [simulated("laps_smooth", 100, seed, wheels=Wheels()).without_mag() for seed in SEEDS]
    sets = {
        "`laps_smooth`, 20 min": laps,
        "The same, while the gyro's bias rises by 0.5°/s": [warming_up(each) for each in laps],
        "`robots/warthog`, which is skid-steered": recorded(data / "robots", "warthog"),
    }
    rows = [
        [name, len(trials), cell(trials, "speed"), cell(trials, "odometry")] for name, trials in sets.items()
    ]
    print_table(
        "The largest drift: the mean run (and the worst)", ["Data", "Runs", "Speed", "Whole twist"], rows
    )


if __name__ == "__main__":
    main()
