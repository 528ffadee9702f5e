"""How far fitting the model's constants flatters its scores. Errors are total / inclination, in degrees.

Every constant that the hand-held recordings use is first scrambled, by up to a factor of two either way. They
are then refitted on half of the trials, and scored on the other half.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import click
import numpy as np
from trials import Trial, attitudes, data_option, print_table, recorded, rms_degrees, slashed

from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu import configuration
from fpf_attitude.models.imu.model import ImuModel

Constants = dict[tuple[str, ...], float]  # by their path from the model

SETS = {"broad": "BROAD", "phones": "Phones", "raw_phones": "Raw phones"}
SCRAMBLING = 2.0
STEP = 1.5  # of the first pass over the constants; each further pass takes its square root
LEAST_GAIN = 0.002  # of the error, for a step to be taken
SCORED = slice(None, None, 25)


def tunings(struct: Struct, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], float]]:
    """The float fields of every `Tuning` inside a struct."""
    for name in type(struct).__annotations__:
        value = getattr(struct, name)
        if isinstance(value, Struct):
            yield from tunings(value, (*path, name))
        elif isinstance(value, float) and type(struct).__name__ == "Tuning":
            yield (*path, name), value


def scores(constants: Constants, trials: list[Trial]) -> np.ndarray:
    """A row of total and inclination RMSE for each trial."""
    prior = configuration.prior

    def overriding(model: ImuModel, *others: object) -> np.ndarray:
        for (*owners, name), value in constants.items():
            setattr(functools.reduce(getattr, owners, model), name, value)
        return prior(model, *others)

    with mock.patch.object(configuration, "prior", overriding):
        errors = [attitude_errors(attitudes("fpf", each)[SCORED], each.part(SCORED).truth) for each in trials]
    return np.array([(rms_degrees(each.total), rms_degrees(each.inclination)) for each in errors])


def constants_used(trials: list[Trial]) -> Constants:
    """Those whose scrambling changes some score, which leaves out the vehicles' and the aids'."""
    trials = sorted(trials, key=lambda trial: len(trial.t))
    shipped = scores({}, trials)

    def matter(constants: Constants) -> bool:
        return any(
            (scores({path: value * factor for path, value in constants.items()}, [trial]) != usual).any()
            for trial, usual in zip(trials, shipped, strict=True)
            for factor in (SCRAMBLING, 1 / SCRAMBLING)
        )

    groups: dict[tuple[str, ...], Constants] = {}
    for path, value in tunings(ImuModel()):
        groups.setdefault(path[:-1], {})[path] = value
    used = (group for group in groups.values() if matter(group))  # spares trying each of an idle source
    return {path: value for group in used for path, value in group.items() if matter({path: value})}


def fit(constants: Constants, trials: list[Trial], passes: int) -> Constants:
    least = np.log(scores(constants, trials)).mean()
    for step in STEP ** (0.5 ** np.arange(passes)):
        for path in constants:
            for factor in (step, 1 / step):
                tried = constants | {path: constants[path] * factor}
                if (cost := np.log(scores(tried, trials)).mean()) < least - LEAST_GAIN:
                    constants, least = tried, cost
                    break
    return constants


def load(data: Path) -> tuple[list[Trial], np.ndarray]:
    """Every trial, and the name of its set."""
    pairs = [(trial, name) for name in SETS for trial in recorded(data / name)]
    return [trial for trial, _ in pairs], np.array([name for _, name in pairs])


def one_split(data: Path, shipped: Constants, passes: int, seed: int) -> np.ndarray:
    """Every trial's scores: scrambled, refitted on its own half, and refitted on the other."""
    rng, (trials, sets) = np.random.default_rng(seed), load(data)
    half = np.concatenate([rng.permutation(np.sum(sets == name)) % 2 for name in SETS])
    scrambled = {path: value * SCRAMBLING ** rng.uniform(-1, 1) for path, value in shipped.items()}
    fits = [fit(scrambled, [trials[i] for i in np.flatnonzero(half == side)], passes) for side in (0, 1)]
    by_fit, rows = np.array([scores(each, trials) for each in fits]), np.arange(len(trials))
    return np.array([scores(scrambled, trials), by_fit[half, rows], by_fit[1 - half, rows]])


@click.command(help=__doc__)
@data_option
@click.option("--splits", default=2, show_default=True, help="Each has its own scrambling and halves.")
@click.option("--passes", default=1, show_default=True, help="Of the fit, over all constants.")
@click.option("--jobs", type=click.IntRange(1), help="Processes to run; default: one for each core.")
def main(data: Path, splits: int, passes: int, jobs: int | None) -> None:
    trials, sets = load(data)
    shipped = constants_used(trials)
    work = functools.partial(one_split, data, shipped, passes)
    means = np.mean(list(map_on_cores(work, range(splits), jobs)), axis=0)
    names = ("As shipped", "Scrambled", "Refitted, on the trials of the fit", "Refitted, on the other trials")
    rows = [
        [name, *(slashed(table[sets == each].mean(axis=0)) for each in SETS)]
        for name, table in zip(names, [scores(shipped, trials), *means], strict=True)
    ]
    print_table(f"{len(shipped)} constants, mean of {splits} splits", ["Constants", *SETS.values()], rows)


if __name__ == "__main__":
    main()
