"""Which of the model's fitted constants earn their place: halving or doubling one must show in several sets.

The sets are the scoreboard's, with each vehicle's `platform` and aids as further runs.
"""

from __future__ import annotations

import ast
import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import click
import numpy as np
from data_sets import FITTED_ON, DataSet
from trials import Trial, data_option, print_table, recorded, result_of, rms_degrees
from vehicles import CARS, TILT_SETUPS, runs_of

from fpf_attitude import Result
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.jit.structs import Struct
from fpf_attitude.models.imu import configuration, state
from fpf_attitude.models.imu.model import ImuModel

Constants = dict[tuple[str, ...], float]  # by their path from the model

SHOWS = 0.02  # share by which a set's mean error must change
SCORED_EVERY = 0.1  # s, as scoring every sample would take longer than the filter
VEHICLES = (
    *(f"vehicles/{kind}" for kind in (*CARS, "kitti", "husky", "racer", "drone")),
    "robots/warthog",
    "drones/crazyflie",
)


def tunings(struct: Struct, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], float]]:
    """The float fields of every `Tuning` inside a struct."""
    for name in type(struct).__annotations__:
        value = getattr(struct, name)
        if isinstance(value, Struct):
            yield from tunings(value, (*path, name))
        elif isinstance(value, float) and type(struct).__name__ == "Tuning":
            yield (*path, name), value


def census() -> dict[str, int]:
    """How many numbers the model has, of each kind. Those of its formulae, such as 2 or 0.5, are left out."""
    named = unnamed = 0
    for path in Path(state.__file__).parent.rglob("*.py"):
        for statement in ast.parse(path.read_text()).body:
            nodes = [node for node in ast.walk(statement) if isinstance(node, ast.Constant)]
            numbers = [node.value for node in nodes if isinstance(node.value, float)]
            if isinstance(statement, ast.Assign) and path.name != "state.py":
                named += len(numbers)
            elif isinstance(statement, ast.FunctionDef):
                unnamed += sum(
                    number not in (0.0, 0.5, 1.0, 2.0) and 1e-5 < number < 1e5 for number in numbers
                )
    priors = sum(part.stddev > 0.0 for part in (*state.STATES, *state.PARAMETERS))
    return {"Fitted": len(dict(tunings(ImuModel()))), "Priors": priors, "Named": named, "Unnamed": unnamed}


@contextlib.contextmanager
def using(constants: Constants) -> Iterator[None]:
    prior = configuration.prior

    def overriding(model: ImuModel, *others: object) -> np.ndarray:
        for (*owners, name), value in constants.items():
            setattr(functools.reduce(getattr, owners, model), name, value)
        return prior(model, *others)

    with mock.patch.object(configuration, "prior", overriding):
        yield


def errors_of(result: Result, trial: Trial) -> tuple[float, float]:
    """The inclination RMSE, and the total where there is a magnetometer."""
    rows = slice(None, None, max(round(SCORED_EVERY / trial.period), 1))
    errors = attitude_errors(result.quat_wxyz[rows], trial.part(rows).truth)
    return rms_degrees(errors.inclination), np.nan if trial.mag is None else rms_degrees(errors.total)


def set_errors(data: Path, each: DataSet) -> np.ndarray:
    """The mean of `errors_of` over its recordings, with no aid."""
    return np.mean([errors_of(result_of("fpf", trial), trial) for trial in each.trials(data)], axis=0)


@functools.cache
def _vehicle_runs(data: Path, files: str) -> list[Trial]:
    folder, prefix = files.split("/")
    trials = recorded(data / folder, prefix)
    return runs_of(trials) if trials[0].aids else trials


def mean_errors(data: Path, constants: Constants) -> dict[str, list[float]]:
    """For each set, the means of its recordings: first with no aid, then with each that it has."""
    with using(constants):
        found = {each.title: list(set_errors(data, each)) for each in FITTED_ON}
        for files in VEHICLES:
            runs = _vehicle_runs(data, files)
            for setup in TILT_SETUPS.values():
                if (setup.aids or setup.platform) and setup.fits(runs):
                    errors = [errors_of(setup.result(run), run) for run in runs]
                    found.setdefault(f"`{files}`", []).append(np.mean(errors, axis=0)[0])
    return found


@click.command(help=__doc__)
@data_option
@click.option("--jobs", type=click.IntRange(1), help="Processes to run; default: one for each core.")
def main(data: Path, jobs: int | None) -> None:
    print_table("The model's numbers", ["Kind", "Count"], census().items())
    constants, shipped, rows = dict(tunings(ImuModel())), mean_errors(data, {}), []
    tasks = [{path: value * factor} for path, value in constants.items() for factor in (0.5, 2.0)]
    outcomes = map_on_cores(functools.partial(mean_errors, data), tasks, jobs)
    for path, value in constants.items():
        both = next(outcomes), next(outcomes)
        changes = {
            title: np.nanmax(np.abs(np.divide([each[title] for each in both], usual) - 1.0))
            for title, usual in shipped.items()
        }
        most, name = (
            max(changes, key=changes.__getitem__),
            ".".join(part for part in path if part != "tuning"),
        )
        shown = sum(change > SHOWS for change in changes.values())
        rows.append([f"`{name}`", f"{value:g}", shown, f"{changes[most]:.0%} in {most}"])
    title = f"{len(rows)} constants, of which {sum(row[2] > 1 for row in rows)} show in more than one set"
    print_table(title, ["Constant", "Value", f"Sets that change by over {SHOWS:.0%}", "Most"], rows)


if __name__ == "__main__":
    main()
