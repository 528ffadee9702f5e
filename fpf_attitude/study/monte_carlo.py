"""The paper's Monte Carlo study: every filter on the same runs, beside the Wahba reference."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator, estimate
from fpf_attitude.evaluation.metrics import attitude_errors
from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.stream import entry
from fpf_attitude.study.bootstrap import BASELINES, run_bootstrap
from fpf_attitude.study.problem import SCENARIOS, STEP, STEPS, Runs, draw_runs, wahba_reference

REFERENCE = "wahba"
ALL_FILTERS = (*FILTERS, *BASELINES)
PAPER_FILTERS = tuple(name for name in FILTERS if name != "fpf")
# Final error that counts as converged: five standard deviations about the worst axis, at 30° of noise.
CONVERGED_DEGREES = 20.0

_RUNS_PER_TASK = 20


@dataclasses.dataclass(frozen=True)
class Study:
    scenarios: Sequence[str] = ("a", "b")
    filters: Sequence[str] = ALL_FILTERS
    particles: Sequence[int] = (200,)
    runs: int = 200
    seed: int = 0
    as_paper: bool = False

    def entrants(self) -> list[tuple[str, int | None]]:
        """Each filter with each size of cloud, after the reference."""
        return [
            (name, size)
            for name in (REFERENCE, *self.filters)
            for size in (self.particles if name.startswith("fpf") or name in BASELINES else [None])
        ]

    def settings(self, scenario: str, name: str, particles: int | None) -> dict[str, Any]:
        settings = {**SCENARIOS[scenario].settings(), "filter": name}
        if particles is not None:
            settings["particles"] = particles
        if self.as_paper:
            if name not in PAPER_FILTERS:
                raise InputError(f"the paper has no filter {name}; it has {', '.join(PAPER_FILTERS)}")
            settings |= {
                "diffusion": "random",
                "galerkin_basis": "quaternion",
                "kernel_epsilon": 1.0,
                "kernel_sweeps": 10,
                "kernel_warm_start": True,
                "fixed_substeps": 100 if name == "fpf_galerkin" else SCENARIOS[scenario].substeps,
            }
        return settings


@dataclasses.dataclass(frozen=True)
class Curve:
    """How one filter did in one scenario."""

    scenario: str
    filter: str
    particles: int | None
    mean_rmse_deg: float  # over time, from the first update
    ratio: float  # to the reference's
    converged_runs: int
    us_per_step: float  # CPU time
    rmse_deg: list[float]  # at each time, from the prior


def run_study(
    study: Study, jobs: int | None = None, advance: Callable[[int], object] = lambda runs: None
) -> list[Curve]:
    """`advance` is told how many more runs are done, of `study.runs` for each scenario."""
    _prepare(study, study.scenarios[0])
    entry.wait_until_compiled()  # the study times the filters, and would take hours without
    batches = [range(study.runs)[run : run + _RUNS_PER_TASK] for run in range(0, study.runs, _RUNS_PER_TASK)]
    tasks = [(scenario, batch) for scenario in study.scenarios for batch in batches]
    shape = (len(study.entrants()), STEPS + 1)
    squares = {scenario: np.zeros(shape) for scenario in study.scenarios}
    tallies = {scenario: np.zeros((2, shape[0])) for scenario in study.scenarios}
    outcomes = map_on_cores(functools.partial(_run_batch, study), tasks, jobs)
    for (scenario, batch), (errors, seconds) in zip(tasks, outcomes, strict=True):
        squares[scenario] += np.sum(errors**2, axis=1)
        tallies[scenario] += np.sum(errors[:, :, -1] < CONVERGED_DEGREES, axis=1), seconds
        advance(len(batch))

    curves = []
    for scenario, (converged, seconds) in tallies.items():
        rmse = np.sqrt(squares[scenario] / study.runs)
        means, costs = rmse[:, 1:].mean(axis=1), 1e6 * seconds / (study.runs * STEPS)
        columns = (means, means / means[0], converged.astype(int), costs, rmse)
        rows = zip(study.entrants(), *(column.tolist() for column in columns), strict=True)
        curves += [Curve(scenario, name, particles, *figures) for (name, particles), *figures in rows]
    return curves


def to_json(study: Study, curves: Sequence[Curve]) -> dict[str, Any]:
    return {
        "format_version": 1,
        "runs": study.runs,
        "seed": study.seed,
        "as_paper": study.as_paper,
        "t": [round(row * STEP, 6) for row in range(STEPS + 1)],
        "results": [dataclasses.asdict(curve) for curve in curves],
    }


def _prepare(study: Study, scenario: str) -> None:
    """Check the settings and load the compiled code, outside the timing."""
    for name, particles in study.entrants()[1:]:
        # A baseline has no settings of its own, and takes the sizes that a particle filter does.
        Estimator(**study.settings(scenario, "fpf_galerkin" if name in BASELINES else name, particles))


def _run_batch(study: Study, task: tuple[str, range]) -> tuple[np.ndarray, np.ndarray]:
    """Errors in degrees (entrant, run, time), and each entrant's CPU seconds."""
    scenario, numbers = task
    _prepare(study, scenario)
    runs, entrants = draw_runs(SCENARIOS[scenario], study.seed, numbers), study.entrants()
    errors, seconds = np.empty((len(entrants), len(numbers), STEPS + 1)), np.zeros(len(entrants))
    # A filter's random numbers must not be those that made the run.
    seeds = [int(np.random.SeedSequence([study.seed, number, 1]).generate_state(1)[0]) for number in numbers]
    for row, (name, particles) in enumerate(entrants):
        started = time.process_time()
        estimates = _estimate(study, scenario, name, particles, runs, seeds)
        seconds[row] = time.process_time() - started
        for column, (quat_wxyz, truth) in enumerate(zip(estimates, runs.quat_wxyz, strict=True)):
            errors[row, column] = np.degrees(attitude_errors(quat_wxyz, truth).total)
    return errors, seconds


def _estimate(
    study: Study, scenario: str, name: str, particles: int | None, runs: Runs, seeds: Sequence[int]
) -> list[np.ndarray]:
    if name == REFERENCE:
        return [wahba_reference(SCENARIOS[scenario], runs.gyro, seen) for seen in runs.directions]
    if name in BASELINES and particles:
        return list(run_bootstrap(name, particles, SCENARIOS[scenario], runs, seeds))
    settings = study.settings(scenario, name, particles)
    return [
        estimate(runs.t, runs.gyro, seen[:, 0], seen[:, 1], seed=seed, **settings).quat_wxyz
        for seen, seed in zip(runs.directions, seeds, strict=True)
    ]
