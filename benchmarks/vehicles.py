"""Real cars, robots and drones, with and without their aids. Angles are in degrees.

Each file is run whole, and from three starts on the move for 60 s or to its end. A run's first 5 s are not
scored. Each figure is the mean over the runs of one kind of vehicle.
"""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation
from trials import (
    UNSCORED,
    Trial,
    data_option,
    drift,
    label,
    print_table,
    recorded,
    result_of,
    rms_degrees,
    tilt_coverage,
)

from fpf_attitude import Result
from fpf_attitude.evaluation.metrics import CONVERGED_DEGREES, attitude_errors
from fpf_attitude.settings.estimator import FILTERS

CARS = ("car_highway", "car_hills", "car_town")
KINDS = (*CARS, "husky", "racer", "drone")
RUN = 60.0  # s
DRIVING = 30.0  # s on the move before a heading from GNSS is scored
MOVING = 0.2  # of the vehicle's usual top speed


@dataclasses.dataclass(frozen=True)
class Setup:
    aids: tuple[str, ...] = ()
    platform: bool = False
    name: str = "fpf"

    def fits(self, runs: list[Trial]) -> bool:
        return all(aid in run.aids for run in runs for aid in self.aids)

    def result(self, run: Trial) -> Result:
        platform = "multirotor" if run.name.startswith(("drone", "crazyflie")) else "wheeled"
        return result_of(self.name, run, self.aids, platform=platform if self.platform else "any")


TILT_SETUPS = {
    "`fpf`": Setup(),
    "`platform`": Setup(platform=True),
    "Wheel speed": Setup(("speed",)),
    "GNSS velocity": Setup(("gnss_velocity",)),
    "GNSS fixes": Setup(("gnss_fix",)),
    "`smooth`": Setup(name="smooth"),
}
HEADING_SETUPS = {
    "GNSS velocity": Setup(("gnss_velocity",)),
    "Velocity and `platform`": Setup(("gnss_velocity",), platform=True),
    "Velocity and wheels": Setup(("gnss_velocity", "speed")),
    "GNSS fixes": Setup(("gnss_fix",)),
    "Fixes and `platform`": Setup(("gnss_fix",), platform=True),
}


def is_moving(trial: Trial) -> np.ndarray:
    velocity = trial.aids.get("gnss_velocity")
    speed = np.abs(trial.aids["speed"]) if velocity is None else np.hypot(velocity[:, 0], velocity[:, 1])
    known = np.isfinite(speed)
    return np.interp(trial.t, trial.t[known], speed[known]) > MOVING * np.percentile(speed[known], 90)


def starts_on_the_move(trial: Trial) -> list[Trial]:
    """At the quartiles of the time in motion that leaves a whole run, or half of a short file."""
    elapsed = trial.elapsed
    possible = elapsed[is_moving(trial) & (elapsed < max(elapsed[-1] - RUN, elapsed[-1] / 2))]
    starts = possible[len(possible) * np.arange(1, 4) // 4]
    return [trial.part((elapsed >= start) & (elapsed < start + RUN)) for start in starts]


def runs_of(trials: list[Trial]) -> list[Trial]:
    runs = [run for trial in trials for run in (trial, *starts_on_the_move(trial))]
    return [run.scoring(run.elapsed > UNSCORED) for run in runs]


def tilt_scores(setup: Setup, run: Trial) -> tuple[float, float]:
    """The inclination RMSE, and the share of tilts inside 3σ."""
    result = setup.result(run)
    inclination = attitude_errors(result.quat_wxyz, run.truth).inclination
    return rms_degrees(inclination), tilt_coverage(result.quat_wxyz, result.covariance, run.truth)


def print_tilt(kinds: dict[str, list[Trial]]) -> None:
    inclinations, coverages = [], []
    for kind, runs in kinds.items():
        scores = [
            np.mean([tilt_scores(setup, run) for run in runs], axis=0) if setup.fits(runs) else None
            for setup in TILT_SETUPS.values()
        ]
        causal, offline = (
            np.mean([rms_degrees(run.errors(peer).inclination) for run in runs])
            for peer in ("VQF", "Offline VQF")
        )
        ours = ("" if each is None else each[0] for each in scores)
        inclinations.append([f"`{kind}`", len(runs), causal, *ours, offline])
        coverages.append([f"`{kind}`", *("" if each is None else f"{each[1]:.0%}" for each in scores)])
    print_table("Inclination RMSE", ["Vehicle", "Runs", "VQF", *TILT_SETUPS, "Offline VQF"], inclinations)
    print_table("Tilts inside 3σ", ["Vehicle", *TILT_SETUPS], coverages)


def gyro_drift(run: Trial) -> np.ndarray:
    """The heading's error from integrating the bare gyro about the true vertical."""
    run = run.part(np.isfinite(run.truth[:, 0]))
    truth = Rotation.from_quat(np.roll(run.truth, -1, axis=1))
    measured = truth[1:].apply(run.gyro[1:])[:, 2] * np.diff(run.t)
    return np.cumsum(measured - (truth[1:] * truth[:-1].inv()).as_rotvec()[:, 2])


def print_drift(cars: dict[str, list[Trial]]) -> None:
    names, rows = ("fpf", "iekf", "VQF"), []
    for kind, runs in cars.items():
        drifts = np.array(
            [
                [rms_degrees(each) for each in (gyro_drift(run), *(drift(run.errors(n)) for n in names))]
                for run in runs
            ]
        )
        whole = np.array([run.elapsed[-1] for run in runs]).argmax()
        rows.append([f"`{kind}`", f"Whole, {runs[whole].elapsed[-1]:.0f} s", *drifts[whole]])
        rows.append([f"`{kind}`", "From the move", *np.delete(drifts, whole, axis=0).mean(axis=0)])
    print_table("RMS heading drift with no aid", ["Vehicle", "Runs", "Bare gyro", *map(label, names)], rows)


def heading_rmse(setup: Setup, run: Trial) -> float:
    driven = np.cumsum(is_moving(run)) * run.period
    truth = run.scoring(driven > DRIVING).truth
    return rms_degrees(attitude_errors(setup.result(run).quat_wxyz, truth).heading)


def print_heading(cars: dict[str, list[Trial]]) -> None:
    def cell(setup: Setup, runs: list[Trial]) -> str:
        if not setup.fits(runs):
            return ""
        errors = [heading_rmse(setup, run) for run in runs]  # NaN for a run that drives too little
        return f"{np.nanmean(errors):.2f} ({np.nanmax(errors):.2f})"

    rows = [[f"`{kind}`", *(cell(s, runs) for s in HEADING_SETUPS.values())] for kind, runs in cars.items()]
    title = f"Heading RMSE after {DRIVING:g} s of driving: the mean run (and the worst)"
    print_table(title, ["Vehicle", *HEADING_SETUPS], rows)


def settling_time(setup: Setup, run: Trial) -> float:
    """From when the heading's error stays small to the end of the run; infinite if it ends large."""
    errors = attitude_errors(setup.result(run).quat_wxyz, run.reference).heading
    elapsed, errors = run.elapsed[np.isfinite(errors)], errors[np.isfinite(errors)]
    large = np.flatnonzero(np.degrees(errors) > CONVERGED_DEGREES)
    return float(np.append(elapsed, math.inf)[large[-1] + 1 if len(large) else 0])


def print_settling(starts: list[Trial]) -> None:
    def cells(setup: Setup) -> list[str]:
        times = np.array([settling_time(setup, run) for run in starts])
        median = np.median(times)
        return [f"{median:.1f} s" if median < math.inf else "never", f"{np.isfinite(times).sum()}"]

    rows = [
        [
            label(name),
            *cells(Setup(("gnss_velocity",), False, name)),
            *cells(Setup(("gnss_velocity",), True, name)),
        ]
        for name in FILTERS
    ]
    title = (
        f"Time until the heading stays within {CONVERGED_DEGREES:g}°, with GNSS velocity, "
        f"from the cars' {len(starts)} starts on the move"
    )
    header = ["Filter", "Median", "Runs that settle", "With `platform`: median", "Runs that settle"]
    print_table(title, header, rows)


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    files = {kind: recorded(data / "vehicles", kind) for kind in KINDS}
    kinds = {kind: runs_of(trials) for kind, trials in files.items()}
    cars = {kind: kinds[kind] for kind in CARS}
    print_tilt(kinds)
    print_drift(cars)
    print_heading(cars)
    print_settling([run for kind in CARS for trial in files[kind] for run in starts_on_the_move(trial)])


if __name__ == "__main__":
    main()
