"""Every filter beside VQF and imufusion, on recordings and on simulated robots. Angles are in degrees."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
from trials import PEERS, Trial, attitudes, data_option, print_table, recorded, simulated

from fpf_attitude import estimate
from fpf_attitude.evaluation.metrics import attitude_errors, coverage, nees, rmse
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.motions import SCENARIOS

RATES = (30, 100, 1000)
SEEDS = range(100, 103)  # none was used in tuning
COLUMNS = ("Total", "Inclination", "No mag: inclination", "No mag: drift")


def score(name: str, trial: Trial) -> np.ndarray:
    """The RMS of each of COLUMNS. Drift is the change in heading error since the first scored sample."""
    errors, blind = (attitude_errors(attitudes(name, trial, use), trial.truth) for use in (True, False))
    known = np.isfinite(blind.heading)
    heading = np.unwrap(np.copysign(blind.heading, blind.vector[:, 2])[known])
    return np.degrees(
        [*map(rmse, (errors.total, errors.inclination, blind.inclination, heading - heading[0]))]
    )


def consistency(trials: list[Trial]) -> tuple[str, float]:
    values = []
    for trial in trials:
        result = estimate(trial.t, trial.gyro, trial.accel, trial.mag)
        values.append(nees(attitude_errors(result.quat_wxyz, trial.truth).vector, result.covariance))
    pooled = np.concatenate(values)
    return f"{coverage(pooled):.1%}", float(np.nanmedian(pooled))


def inclination(name: str, trials: list[Trial]) -> float:
    errors = [attitude_errors(attitudes(name, trial), trial.truth).inclination for trial in trials]
    return float(np.degrees(np.mean([*map(rmse, errors)])))


@click.command(help=__doc__)
@data_option
@click.option("--each", is_flag=True, help="Also print each trial, for fpf and VQF.")
def main(data: Path, each: bool) -> None:
    sets = {name: recorded(data / name) for name in ("broad", "phones")}
    for title, trials in sets.items():
        scores = {name: np.array([score(name, trial) for trial in trials]) for name in (*FILTERS, *PEERS)}
        rows = [
            [f"`{name}`", *table.mean(axis=0), np.max(table[:, 0] / scores["vqf"][:, 0])]
            for name, table in scores.items()
        ]
        print_table(
            f"{title}, mean of {len(trials)} trials", ["Filter", *COLUMNS, "Worst total / VQF's"], rows
        )
        if each:
            pairs = np.stack([scores["fpf"], scores["vqf"]], axis=2)
            rows = [
                [t.name, *(f"{a:.2f} / {b:.2f}" for a, b in row)]
                for t, row in zip(trials, pairs, strict=True)
            ]
            print_table("fpf / vqf", ["Trial", *COLUMNS], rows)
    rows = [[title, *consistency(trials)] for title, trials in sets.items()]
    print_table("Covariance of fpf", ["Data", "Inside 3σ", "Median NEES"], rows)

    rows = []
    for scenario in SCENARIOS:
        runs = [[simulated(scenario, rate, seed) for seed in SEEDS] for rate in RATES]
        rows.append([scenario, *(f"{inclination('fpf', r):.2f} / {inclination('vqf', r):.2f}" for r in runs)])
    print_table("Simulated inclination, fpf / vqf", ["Scenario", *(f"{rate} Hz" for rate in RATES)], rows)


if __name__ == "__main__":
    main()
