"""The mounting that `calibrate` finds on real drives whose IMU is turned at random. Angles are in degrees.

Each drive is cut into parts of two minutes, and those that move for under 20 s are left out. The error is
against the files' own axes, which on `car_highway` and `car_hills` are 4° and 9° off the vehicle's.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation
from trials import Trial, data_option, print_table, recorded
from vehicles import CARS, is_moving

from fpf_attitude.inspection.drive.mounting import find_mounting
from fpf_attitude.inspection.readings import usable_readings
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.samples import Aid, Aids, Samples

KINDS = (
    *(f"vehicles/{name}" for name in (*CARS, "kitti", "husky", "racer")),
    "robots/warthog",
    "vehicles/drone",
)
AIDS = {"Wheels": "speed", "GNSS velocity": "gnss_velocity", "GNSS fixes": "gnss_fix"}
LENGTH, LEAST_MOVING = 120.0, 20.0  # s


def parts_of(trial: Trial) -> Iterator[Trial]:
    count, moving = max(round(trial.elapsed[-1] / LENGTH), 1), is_moving(trial)
    for rows in np.array_split(np.arange(len(trial.t)), count):
        if moving[rows].sum() * trial.period >= LEAST_MOVING:
            yield trial.part(rows)


def error_of(part: Trial, aid: str, mounting: Rotation) -> float:
    """NaN if none is found."""
    gyro, accel = (mounting.inv().apply(each) for each in (part.gyro, part.accel))
    no_field = np.empty(0), np.empty((0, 3)), np.empty(0, int)
    aids = Aids.from_columns(part.t, {Aid[aid.upper()]: part.aids[aid]})
    found = find_mounting(
        usable_readings(Samples(part.t, gyro, accel, *no_field, aids=aids), Settings()), Settings()
    )
    return np.degrees((found.rotation * mounting.inv()).magnitude()) if found else np.nan


def cell(errors: list[float]) -> str:
    found = [each for each in errors if not np.isnan(each)]
    figures = f": {np.median(found):.1f} ({max(found):.1f})" if found else ""
    return f"{len(found)} of {len(errors)}{figures}" if errors else ""


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    rng, table = np.random.default_rng(0), {}
    for kind in KINDS:
        folder, _, prefix = kind.partition("/")
        parts = [part for trial in recorded(data / folder, prefix) for part in parts_of(trial)]
        table[f"`{prefix}`"] = [
            [error_of(part, aid, Rotation.random(None, rng)) for part in parts if aid in part.aids]
            for aid in AIDS.values()
        ]
    drives = [errors for name, errors in table.items() if "drone" not in name]
    table["All but the drone"] = [
        [error for each in column for error in each] for column in zip(*drives, strict=True)
    ]
    rows = [[name, *map(cell, errors)] for name, errors in table.items()]
    print_table("Parts in which it is found: the median error (and the worst)", ["Vehicle", *AIDS], rows)


if __name__ == "__main__":
    main()
