"""Twenty simulated minutes of turning one way, with no magnetometer. Angles are in degrees."""

from __future__ import annotations

import dataclasses

import click
import numpy as np
from trials import Trial, drift, label, print_table, simulated, slashed

from fpf_attitude.simulation.imperfections import CONSUMER, SensorErrors
from fpf_attitude.simulation.one_way import ONE_WAY_SCENARIOS

COMPARED = ("fpf", "iekf", "VQF")
FIRST_SEED = 1000  # none from here on was used in tuning
SCORED_FROM = 5.0  # s, halfway through the rest
# Turning about the vertical reveals neither the gyro's scale nor a change of its bias, so they drift every
# filter alike. Without them, what is left is the filter's own doing.
GYROS = {
    "with a gyro of exact scale and constant bias": dataclasses.replace(
        CONSUMER, gyro_scale=0.0, gyro_cross_axis=0.0, gyro_bias_walk=0.0
    ),
    "with a consumer gyro, whose scale is off and whose bias wanders": CONSUMER,
}


def worst(name: str, trial: Trial) -> np.ndarray:
    errors = trial.errors(name)
    return np.degrees([np.abs(drift(errors)).max(), np.nanmax(errors.inclination)])


def scenario_row(scenario: str, gyro: SensorErrors, rate: int, seeds: int) -> list[str]:
    scores = []
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        trial = simulated(scenario, rate, seed, errors=gyro).without_mag()
        scores.append([worst(name, trial.scoring(trial.t > SCORED_FROM)) for name in COMPARED])
    cells = (slashed(pair, ".1f") for pair in np.max(scores, axis=0))
    return [f"`{scenario}`", f"{trial.t[-1] / 60:.0f} min", *cells]


@click.command(help=__doc__)
@click.option("--seeds", default=1, show_default=True, type=click.IntRange(1), help="Runs of each scenario.")
@click.option("--rate", default=100, show_default=True, help="Hz.")
def main(seeds: int, rate: int) -> None:
    for title, gyro in GYROS.items():
        print_table(
            f"Worst heading drift / worst tilt error, {title}; {seeds} seed(s) at {rate} Hz",
            ["Scenario", "Length", *map(label, COMPARED)],
            [scenario_row(scenario, gyro, rate, seeds) for scenario in ONE_WAY_SCENARIOS],
        )


if __name__ == "__main__":
    main()
