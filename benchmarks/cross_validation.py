"""The scores on sensors that the model's constants were not fitted on. Inclination / total, in degrees.

The sensors are dealt into folds, each with all of its data sets. For each fold the constants are scrambled,
by up to a factor of two either way, so that they forget it. They are then refitted on the other folds.
"""

from __future__ import annotations

import functools
from pathlib import Path

import click
import numpy as np
from constants import Constants, set_errors, tunings, using
from data_sets import FITTED_ON, DataSet
from scoreboard import score
from trials import data_option, print_table, slashed

from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.models.imu.model import ImuModel

SCRAMBLING = 2.0
STEP = 1.7  # of the first pass over the constants; each further pass takes its square root
LEAST_GAIN = 0.001  # of the error, for a step to be taken
AIDED = ("wheels", "constraint", "ground", "gnss")  # sources that the scoreboard does not run


def mean_errors(data: Path, constants: Constants, sets: list[DataSet]) -> np.ndarray:
    with using(constants):
        return np.array([set_errors(data, each) for each in sets])


def fit(data: Path, constants: Constants, sets: list[DataSet], passes: int) -> Constants:
    """A coordinate search, in which every set counts alike."""

    def cost(tried: Constants) -> float:
        return float(np.nanmean(np.log(mean_errors(data, tried, sets))))

    least = cost(constants)
    for step in STEP ** (0.5 ** np.arange(passes)):
        for path in constants:
            for factor in (step, 1 / step):
                tried = constants | {path: constants[path] * factor}
                if (found := cost(tried)) < least - LEAST_GAIN:
                    constants, least = tried, found
                    break
    return constants


def fold_of(each: DataSet, folds: int) -> int:
    return list(dict.fromkeys(other.sensor for other in FITTED_ON)).index(each.sensor) % folds


def refitted_errors(data: Path, folds: int, passes: int, fold: int) -> np.ndarray:
    """Of every set, with constants that were fitted without this fold."""
    rng, shipped = np.random.default_rng(fold), dict(tunings(ImuModel()))
    scrambled = {
        path: value * SCRAMBLING ** rng.uniform(-1, 1)
        for path, value in shipped.items()
        if path[0] not in AIDED
    }
    fitted = fit(data, scrambled, [each for each in FITTED_ON if fold_of(each, folds) != fold], passes)
    return mean_errors(data, fitted, list(FITTED_ON))


@click.command(help=__doc__)
@data_option
@click.option("--folds", default=4, type=click.IntRange(2), show_default=True, help="Groups of sensors.")
@click.option("--passes", default=3, show_default=True, help="Of the fit, over all constants.")
@click.option("--jobs", type=click.IntRange(1), help="Processes to run; default: one for each core.")
def main(data: Path, folds: int, passes: int, jobs: int | None) -> None:
    shipped = mean_errors(data, {}, list(FITTED_ON))
    vqf = np.array(
        [np.mean([score("VQF", trial)[:2] for trial in each.trials(data)], axis=0) for each in FITTED_ON]
    )
    refitted = np.array(
        list(map_on_cores(functools.partial(refitted_errors, data, folds, passes), range(folds), jobs))
    )
    left_out = np.array([[fold_of(each, folds) == fold for each in FITTED_ON] for fold in range(folds)])[
        ..., None
    ]
    tables = (
        shipped,
        np.mean(refitted, axis=0, where=~left_out),
        np.mean(refitted, axis=0, where=left_out),
        vqf,
    )
    rows = [
        [each.title, *(slashed(table[index][np.isfinite(table[index])]) for table in tables)]
        for index, each in enumerate(FITTED_ON)
    ]
    ratios = (slashed(np.exp(np.nanmean(np.log(table / vqf), axis=0))) for table in tables)
    header = ["Data", "As shipped", "Refitted with it", "Refitted without it", "VQF"]
    print_table(f"{folds} folds", header, [*rows, ["Geometric mean, over VQF's", *ratios]])


if __name__ == "__main__":
    main()
