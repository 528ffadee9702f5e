"""A day of simulated motion through the API: the covariance stays positive definite and the error flat.

python benchmarks/endurance.py [--hours 24] [--filter NAME]...
"""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Iterator

import click
import numpy as np
from tqdm import tqdm
from trials import print_table

from fpf_attitude import Estimator
from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees, rmse
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.motions import SCENARIOS
from fpf_attitude.simulation.sensors import CONSUMER, Simulation, simulate
from fpf_attitude.stream.samples import Samples

EPOCH = 1.7e9  # s: stamps as large as a robot's, which leaves them a resolution of 0.2 µs
PERIODS = 6
MOST_GROWTH = 1.25  # of any period's RMSE over the first's
COLUMNS = (
    "Filter",
    "Total (°)",
    "Inclination (°)",
    "Inside 3σ",
    "Least eigenvalue (rad²)",
    "Norm error",
    "Holds",
)


def laps(lap: Simulation, rate: float, count: int) -> Iterator[Samples]:
    """The same motion again and again, with fresh noise and a bias that keeps wandering."""
    rng, rows, drift = np.random.default_rng(0), np.arange(len(lap.t)), np.zeros((1, 3))
    densities = (CONSUMER.gyro_noise_density, CONSUMER.accel_noise_density, CONSUMER.mag_noise_density)
    for number in range(count):
        t = EPOCH + (number * len(rows) + rows) / rate
        gyro, accel, mag = (rng.normal(0, density * math.sqrt(rate), lap.gyro.shape) for density in densities)
        drift = drift[-1] + rng.normal(0, CONSUMER.gyro_bias_walk / math.sqrt(rate), gyro.shape).cumsum(
            axis=0
        )
        yield Samples(t, lap.gyro + drift + gyro, lap.accel + accel, t, lap.mag + mag, rows)


def endure(name: str, lap: Simulation, rate: float, laps_per_period: int) -> list[str]:
    estimator, figures = Estimator(name), []
    count = 1 + PERIODS * laps_per_period
    for samples in tqdm(laps(lap, rate, count), name, count, leave=False, disable=None):
        result = estimator.process(samples)
        errors = attitude_errors(result.quat_wxyz, lap.quat_wxyz)
        norm_error = np.abs(np.linalg.norm(result.quat_wxyz, axis=1) - 1).max()
        inside = coverage(nees(errors.vector, result.covariance))
        least = np.linalg.eigvalsh(result.covariance).min()
        figures.append((rmse(errors.total), rmse(errors.inclination), inside, least, norm_error))

    # The first lap holds the start-up, which would flatter every later period.
    total, tilt, inside, least, norm_error = np.transpose(figures[1:]).reshape(5, PERIODS, -1)
    total, tilt = (np.degrees(np.sqrt(np.mean(values**2, axis=1))) for values in (total, tilt))
    holds = total.max() < MOST_GROWTH * total[0] and least.min() > 0 and norm_error.max() < 1e-9
    cells = [" ".join(f"{value:.2f}" for value in values) for values in (total, tilt)]
    cells += [
        f"{inside.mean():.1%}",
        f"{least.min():.1e}",
        f"{norm_error.max():.0e}",
        "yes" if holds else "NO",
    ]
    return [f"`{name}`", *cells]


@click.command(help=__doc__)
@click.option("--hours", default=24.0, show_default=True)
@click.option("--rate", default=100, show_default=True, help="Hz.")
@click.option("--scenario", default="handheld", show_default=True, type=click.Choice(list(SCENARIOS)))
@click.option("--filter", "filters", multiple=True, default=FILTERS, type=click.Choice(FILTERS))
def main(hours: float, rate: int, scenario: str, filters: tuple[str, ...]) -> None:
    constant_errors = dataclasses.replace(
        CONSUMER, gyro_noise_density=0, gyro_bias_walk=0, accel_noise_density=0, mag_noise_density=0
    )
    lap = simulate(scenario, rate, errors=constant_errors)
    lap_hours = len(lap.t) / rate / 3600
    laps_per_period = math.ceil(hours / PERIODS / lap_hours - 1e-9)
    rows = [endure(name, lap, rate, laps_per_period) for name in filters]
    title = f"{scenario} at {rate} Hz: RMSE in {PERIODS} periods of {laps_per_period * lap_hours:.3g} h"
    print_table(title, COLUMNS, rows)
    sys.exit(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    main()
