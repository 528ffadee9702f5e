"""The error in degrees soon after a start in full motion, in the undisturbed BROAD trials."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
from trials import Trial, attitudes, data_option, print_table, recorded

from fpf_attitude import estimate
from fpf_attitude.evaluation.metrics import attitude_errors

STARTS = 30  # in each trial
SECONDS = 5.0


def excerpts(trial: Trial, rng: np.random.Generator) -> list[Trial]:
    length = round(SECONDS / trial.period)
    scored = np.isfinite(trial.truth[:, 0])
    starts = rng.choice(np.flatnonzero(scored[:-length] & scored[length:]), STARTS)
    return [trial.part(slice(start, start + length + 1)) for start in starts]


def from_a_wrong_attitude(name: str, part: Trial, rng: np.random.Generator) -> np.ndarray:
    settings = {"initial_orientation_wxyz": rng.normal(size=4), "initial_stddev": np.pi}
    return estimate(part.t, part.gyro, part.accel, part.mag, name, **settings).quat_wxyz


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    rng = np.random.default_rng(100)
    parts = [
        p for trial in recorded(data / "broad") if "undisturbed" in trial.name for p in excerpts(trial, rng)
    ]
    truth = np.array([part.truth[-1] for part in parts])
    ends = {f"`{name}`": [attitudes(name, part)[-1] for part in parts] for name in ("fpf", "iekf", "vqf")}
    for name in ("fpf", "iekf"):
        ends[f"`{name}`, given a random attitude"] = [from_a_wrong_attitude(name, p, rng)[-1] for p in parts]
    rows = [
        [name, *np.degrees(np.percentile(attitude_errors(np.array(quats), truth).total, [50, 90, 100]))]
        for name, quats in ends.items()
    ]
    print_table(
        f"After {SECONDS:g} s, {len(parts)} starts", ["Filter", "Median", "90th percentile", "Worst"], rows
    )


if __name__ == "__main__":
    main()
