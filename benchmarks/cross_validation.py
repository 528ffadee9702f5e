"""How far fitting the model's constants flatters its scores. Errors are total / inclination, in degrees.

Every constant is first scrambled, by up to a factor of two either way. They are then refitted on half of
the trials, and scored on the other half.
"""

from __future__ import annotations

import functools
from pathlib import Path
from unittest import mock

import click
import numpy as np
from fpf_attitude.models.imu.tuning import Tuning
from trials import Trial, attitudes, data_option, print_table, recorded

from fpf_attitude.evaluation.metrics import attitude_errors, rmse
from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.models.imu import model

SHIPPED = {name: value for name, value in vars(Tuning).items() if isinstance(value, float)}
STEPS = (1.6, 1.3)  # a pass over all constants with each
LEAST_GAIN = 0.002  # of the error, for a step to be taken
SCORED = slice(None, None, 10)


def scores(constants: dict[str, float], trials: list[Trial]) -> np.ndarray:
    """A row of total and inclination RMSE for each trial."""
    configure = model.configure

    def overriding(imu: model.ImuModel, settings: model.Settings) -> None:
        configure(imu, settings)
        for name, value in constants.items():
            setattr(imu.tuning, name, value)

    with mock.patch.object(model, "configure", overriding):
        errors = [attitude_errors(attitudes("fpf", each)[SCORED], each.truth[SCORED]) for each in trials]
    return np.degrees([(rmse(each.total), rmse(each.inclination)) for each in errors])


def fit(constants: dict[str, float], trials: list[Trial]) -> dict[str, float]:
    least = np.log(scores(constants, trials)).mean()
    for step in STEPS:
        for name in SHIPPED:
            for factor in (step, 1 / step):
                tried = constants | {name: constants[name] * factor}
                if (cost := np.log(scores(tried, trials)).mean()) < least - LEAST_GAIN:
                    constants, least = tried, cost
                    break
    return constants


def load(data: Path) -> tuple[list[Trial], list[Trial]]:
    return recorded(data / "broad"), recorded(data / "phones")


def one_split(data: Path, seed: int) -> np.ndarray:
    """Every trial's scores: scrambled, refitted on its own half, and refitted on the other."""
    rng, (broad, phones) = np.random.default_rng(seed), load(data)
    trials = broad + phones
    half = np.concatenate([rng.permutation(len(each)) % 2 for each in (broad, phones)])
    scrambled = {name: value * 2 ** rng.uniform(-1, 1) for name, value in SHIPPED.items()}
    fits = [fit(scrambled, [trials[i] for i in np.flatnonzero(half == side)]) for side in (0, 1)]
    by_fit, rows = np.array([scores(each, trials) for each in fits]), np.arange(len(trials))
    return np.array([scores(scrambled, trials), by_fit[half, rows], by_fit[1 - half, rows]])


@click.command(help=__doc__)
@data_option
@click.option("--splits", default=4, show_default=True, help="Each has its own scrambling and halves.")
def main(data: Path, splits: int) -> None:
    broad, phones = load(data)
    shipped = scores(SHIPPED, broad + phones)
    means = np.mean(list(map_on_cores(functools.partial(one_split, data), range(splits), None)), axis=0)
    names = ("As shipped", "Scrambled", "Refitted, on the trials of the fit", "Refitted, on the other trials")
    rows = [
        [name, *("{:.2f} / {:.2f}".format(*part.mean(axis=0)) for part in np.split(table, [len(broad)]))]
        for name, table in zip(names, [shipped, *means], strict=True)
    ]
    print_table(f"{len(SHIPPED)} constants, mean of {splits} splits", ["Constants", "BROAD", "Phones"], rows)


if __name__ == "__main__":
    main()
