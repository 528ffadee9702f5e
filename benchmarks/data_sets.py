"""The data sets of the scoreboard: recordings as they are, and copies of some with errors put in."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from trials import Trial, recorded

from fpf_attitude.simulation.imperfections import miscalibrate

FIRST_SEED = 1000  # of what is put in
LEARNING = 30.0  # s of motion before a sensor with added errors is scored
STEP_EVERY, STEP_TIME = 20.0, 0.3  # s


def _uncalibrated(trial: Trial, seed: int) -> Trial:
    gyro, accel, mag = miscalibrate(trial.t, trial.gyro, trial.accel, trial.mag, seed)
    scored = trial.scored & (trial.t > trial.t[trial.scored][0] + LEARNING)
    return dataclasses.replace(trial, gyro=gyro, accel=accel, mag=mag, scored=scored)


def _with_steps(trial: Trial, seed: int) -> Trial:
    """The gyro's integral steps by 10 to 35°, about any axis."""
    rng, gyro = np.random.default_rng(seed), trial.gyro.copy()
    for start in np.arange(STEP_EVERY / 2, trial.elapsed[-1] - STEP_EVERY / 2, STEP_EVERY):
        axis, rows = rng.normal(size=3), (trial.elapsed >= start) & (trial.elapsed < start + STEP_TIME)
        gyro[rows] += axis / np.linalg.norm(axis) * np.radians(rng.uniform(10, 35)) / STEP_TIME
    return dataclasses.replace(trial, gyro=gyro)


def _with_wrong_scale(trial: Trial, seed: int) -> Trial:
    return dataclasses.replace(trial, gyro=trial.gyro * (1.09 if seed % 2 else 0.91))


@dataclasses.dataclass(frozen=True)
class DataSet:
    files: str  # the folder, and after the last slash the start of their names
    sensor: str  # sets that share one are left out of a fit together
    calibrated: bool = False
    held_out: bool = False  # no constant is chosen on it
    added: str = ""
    spoil: Callable[[Trial, int], Trial] | None = None

    @property
    def title(self) -> str:
        return f"`{self.files}`" + f", {self.added}" * bool(self.added)

    @functools.cache  # noqa: B019, as the sets last as long as the process
    def trials(self, data: Path) -> list[Trial]:
        folder, _, prefix = self.files.rpartition("/")
        folder, prefix = (folder, prefix) if folder else (prefix, "")
        trials = recorded(data / folder, prefix)
        if self.spoil:
            return [self.spoil(trial, seed) for seed, trial in enumerate(trials, FIRST_SEED)]
        return trials


SETS = (
    DataSet("broad", "BROAD", calibrated=True),
    DataSet("wand", "wand", calibrated=True),
    DataSet("cameras", "TUM-VI", calibrated=True),
    DataSet("phones", "phones"),
    DataSet("raw_phones", "phones"),
    DataSet("raw_phones_magnets", "phones"),
    DataSet("drones/euroc", "EuRoC"),
    DataSet("drones/crazyflie", "Crazyflie"),
    DataSet("dropouts", "Crazyflie"),
    DataSet("robots/warthog", "Warthog"),
    DataSet("robots/icub", "iCub"),
    DataSet("vehicles/car", "cars"),
    DataSet("vehicles/kitti", "KITTI"),
    DataSet("vehicles/husky", "Husky"),
    DataSet("vehicles/racer", "racer"),
    DataSet("vehicles/drone", "Phantom"),
    DataSet("platforms/real/hinge", "hinge", held_out=True),
    DataSet("platforms/real/foot", "foot", held_out=True),
    DataSet("platforms/real/van", "van", held_out=True),
    DataSet("broad", "BROAD", added="uncalibrated", spoil=_uncalibrated),
    DataSet("wand", "wand", calibrated=True, added="gyro steps", spoil=_with_steps),
    DataSet("wand", "wand", added="gyro 9% off", spoil=_with_wrong_scale),
)
FITTED_ON = tuple(each for each in SETS if not each.held_out)
SIMULATED = tuple(
    DataSet(f"platforms/simulated/{name}", name, held_out=True)
    for name in ("quadruped", "balancer", "aircraft_calm", "boat", "ship")
)
