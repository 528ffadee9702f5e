"""Each filter on BROAD, and the default one in simulation, beside the peers. Angles are in degrees."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
from trials import (
    Trial,
    data_option,
    label,
    print_table,
    recorded,
    rms_degrees,
    simulated,
    slashed,
)

from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.simulation.motions import SCENARIOS

RATES = (30, 100, 1000)
SEEDS = range(1000, 1003)  # none was used in tuning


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
def main(data: Path) -> None:
    print_filters(recorded(data / "broad"))
    print_simulated()


if __name__ == "__main__":
    main()
