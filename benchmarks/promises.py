"""The share of short random missions that keep each promise of docs/integrity.md.

Each check returns what was broken, in words, and nothing if the promise was kept.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence

import click
import numpy as np
from missions import LONGEST_FAULT, Fault, Mission, draw_fault, draw_mission, with_fault
from positions import level, yaw_of
from tqdm import tqdm
from trials import LEVEL_3_SIGMA, print_table, tilt_coverage

from fpf_attitude import Status, estimate
from fpf_attitude.evaluation.metrics import attitude_errors, nees
from fpf_attitude.evaluation.parallel import map_on_cores
from fpf_attitude.simulation.aids import ORIGIN

FORGETTING = 120.0  # s after a fault's end
RETURNING = 60.0
WATCHED = 30.0  # s for which the run is then compared with the clean one
SETTLED = 30.0  # s after the start
LENGTH = 120.0 + LONGEST_FAULT + FORGETTING + WATCHED

IN_USE = {
    "mag": Status.MAG_USED,
    "odometry": Status.SPEED_USED,
    "gnss_velocity": Status.GNSS_USED,
    "gnss_fix": Status.GNSS_USED,
    "heading": Status.HEADING_USED,
}
# By how much a calibration may be further from the truth than the one that it is compared with.
CALIBRATION_LIMITS = {
    "initial_gyro_bias": np.radians(0.2),
    "gyro_matrix": 0.02,
    "accel_bias": 0.3,
    "wheel_scale": 0.05,
    "mounting_error": np.radians(3.0),
    "hard iron": 4e-6,
}


class Run:
    """A mission put through the estimator. Angles are in degrees."""

    def __init__(self, mission: Mission, filter: str = "fpf") -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            settings = {"filter": filter, "platform": mission.platform, "datum": ORIGIN}
            result = estimate(mission.t, **mission.readings, **settings)
        self.mission, self.result, self.t = mission, result, mission.t
        errors = attitude_errors(result.quat_wxyz, mission.quat_wxyz)
        self.tilt = np.degrees(errors.inclination)
        self.heading = np.degrees(np.copysign(errors.heading, errors.vector[:, 2]))
        stddev = np.degrees(np.sqrt(np.einsum("nii->ni", result.covariance)))
        self.tilt_stddev, self.heading_stddev = stddev[:, :2].max(axis=1), stddev[:, 2]
        self.seeks_north = not set(mission.aids) <= {"odometry"}
        self.miss = (result.position - mission.position)[:, :2]
        self.position_stddev = np.sqrt(np.einsum("nii->n", result.position_covariance[:, :2, :2]))

    def between(self, start: float, end: float = np.inf) -> np.ndarray:
        return (self.t >= start) & (self.t < end)

    def drift(self, rows: np.ndarray) -> np.ndarray:
        turned = np.unwrap(self.heading[rows], period=360)
        return turned - turned[0]

    def odom_misses(self, rows: np.ndarray) -> np.ndarray:
        """In m, over stretches of 10 s that each begin from the true pose."""
        ends = np.flatnonzero(rows)[:: round(10 / self.t[1])]
        ours, truth = (
            np.diff(level(each[ends])) for each in (self.result.odom_position, self.mission.position)
        )
        turn = yaw_of(self.mission.quat_wxyz[ends[:-1]]) - yaw_of(self.result.odom_quat_wxyz[ends[:-1]])
        return np.abs(ours * np.exp(1j * turn) - truth)

    def has_odom(self, rows: np.ndarray) -> bool:
        """Without wheels, its direction of travel is known only as well as north."""
        by_gnss = any("gnss" in name for name in self.mission.aids) and self.knows_north(rows)
        return "odometry" in self.mission.aids or by_gnss

    def knows_north(self, rows: np.ndarray) -> bool:
        return self.seeks_north and bool(np.median(self.heading_stddev[rows]) < 15)

    def calibration_errors(self) -> dict[str, float]:
        """The largest of each part. Level travel hardly shows the vertical hard iron, which is left out."""
        learnt, flaws = self.result.calibration, self.mission.flaws
        errors = {
            "initial_gyro_bias": learnt["initial_gyro_bias"] - flaws.gyro_bias[len(self.t) - 1],
            "gyro_matrix": np.reshape(learnt["gyro_matrix"], (3, 3)) @ flaws.gyro_gain - np.eye(3),
            "accel_bias": learnt["accel_bias"] - flaws.accel_bias,
            "wheel_scale": learnt.get("wheel_scale", 1) * self.mission.wheels.scale - 1,
            "mounting_error": learnt.get("mounting_error", 0),
            "hard iron": [learnt["mag_bias_x"], learnt["mag_bias_y"]] - flaws.mag_bias[:2],
        }
        return {name: float(np.abs(error).max()) for name, error in errors.items()}


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def worse(name: str, ours: np.ndarray, theirs: np.ndarray, margin: float, unit: str = "°") -> Iterator[str]:
    """Clearly worse: by half, and by a margin on top."""
    if not _rms(ours) < 1.5 * _rms(theirs) + margin:
        yield f"{name} {_rms(ours):.1f}{unit} for {_rms(theirs):.1f}{unit}"


def worse_position(run: Run, other: Run, rows: np.ndarray) -> Iterator[str]:
    if "gnss_fix" in other.mission.aids:
        ours, theirs = (np.linalg.norm(each.miss[rows], axis=1) for each in (run, other))
        yield from worse("position", ours, theirs, 1.0, " m")
    if other.has_odom(rows):
        way = np.abs(np.diff(level(run.mission.position[rows]))).mean() * 10 / run.t[1]
        yield from worse("odom", run.odom_misses(rows), other.odom_misses(rows), 0.2 + 0.03 * way, " m")


def worse_calibration(run: Run, other: Run) -> Iterator[str]:
    theirs = other.calibration_errors()
    for name, error in run.calibration_errors().items():
        if error > theirs[name] + CALIBRATION_LIMITS[name]:
            yield f"{name} off by {error:.2g} for {theirs[name]:.2g}"


def _unused(run: Run, clean: Run, rows: np.ndarray) -> Iterator[str]:
    for name in run.mission.aids:
        ours, theirs = (np.mean(each.result.status[rows] & IN_USE[name] > 0) for each in (run, clean))
        if ours < theirs - 0.25:
            yield f"{name} in use {ours:.0%} for {theirs:.0%}"


def forgets(run: Run, clean: Run, fault: Fault) -> Iterator[str]:
    rows = run.between(fault.end + FORGETTING)
    yield from worse("tilt", run.tilt[rows], clean.tilt[rows], 0.5)
    yield from worse("σ of tilt", run.tilt_stddev[rows], clean.tilt_stddev[rows], 0.5)
    if clean.knows_north(rows):
        yield from worse("heading", run.heading[rows], clean.heading[rows], 2.0)
        yield from worse("σ of heading", run.heading_stddev[rows], clean.heading_stddev[rows], 2.0)
    elif not run.seeks_north:
        yield from worse("drift", run.drift(rows), clean.drift(rows), 2.0)
    yield from worse_position(run, clean, rows)
    if "gnss_fix" in run.mission.aids:
        yield from worse("σ of position", run.position_stddev[rows], clean.position_stddev[rows], 1.0, " m")
    yield from worse_calibration(run, clean)
    yield from _unused(run, clean, rows)


def returns(run: Run, clean: Run, fault: Fault) -> Iterator[str]:
    yield from _unused(run, clean, run.between(fault.end + RETURNING, fault.end + RETURNING + 10))


def is_honest(run: Run, start: float) -> Iterator[str]:
    rows, result = run.between(start), run.result
    tilt = tilt_coverage(result.quat_wxyz[rows], result.covariance[rows], run.mission.quat_wxyz[rows])
    error = run.heading[rows] if run.seeks_north else run.drift(rows)
    heading = np.mean(np.abs(error) < 3 * run.heading_stddev[rows])
    shares = {"tilt": tilt, "heading": heading}
    if "gnss_fix" in run.mission.aids:
        squared = nees(run.miss[rows], result.position_covariance[rows, :2, :2])
        shares["position"] = np.mean(squared < LEVEL_3_SIGMA)
    for name, share in shares.items():
        if not share >= 0.95:
            yield f"{name} inside 3σ {share:.0%}"
    if "heading" in run.mission.aids and np.median(run.heading_stddev[rows]) > 15:
        yield "a wide σ beside a sound heading"


def does_no_harm(run: Run, without: Run) -> Iterator[str]:
    rows = run.between(SETTLED)
    yield from worse("tilt", run.tilt[rows], without.tilt[rows], 0.5)
    if without.knows_north(rows):
        yield from worse("heading", run.heading[rows], without.heading[rows], 2.0)
    elif not run.seeks_north:
        yield from worse("drift", run.drift(rows), without.drift(rows), 10.0)
    yield from worse_position(run, without, rows)


Outcome = tuple[str, dict[str, list[str]]]  # the case in words, and what it broke of each promise


def with_a_fault(seed: int) -> Outcome:
    mission = draw_mission(seed, LENGTH)
    fault = draw_fault(seed, mission)
    mission = mission.until(fault.end + FORGETTING + WATCHED)
    clean, run = Run(mission), Run(with_fault(mission, fault))
    broken = {
        "It forgets": forgets(run, clean, fault),
        "An input returns": returns(run, clean, fault),
        "It is honest, from a minute after a fault": is_honest(run, fault.end + RETURNING),
    }
    return f"seed {seed}, {mission}: {fault}", {promise: list(each) for promise, each in broken.items()}


def keeps_sound_promises(run: Run, seed: int, filter: str = "fpf") -> dict[str, list[str]]:
    mission, broken = run.mission, {"It is honest": list(is_honest(run, SETTLED))}
    if mission.aids:
        added = mission.aids[seed % len(mission.aids)]
        harm = does_no_harm(run, Run(mission.without(added), filter))
        broken["An input does no harm"] = [f"{added}: {each}" for each in harm]
    return broken


def with_sound_inputs(seed: int) -> Outcome:
    mission = draw_mission(seed, LENGTH)
    return f"seed {seed}, {mission}", keeps_sound_promises(Run(mission), seed)


def print_shares(title: str, check: Callable[[int], Outcome], seeds: Sequence[int], verbose: bool) -> None:
    kept: dict[str, list[bool]] = {}
    kept_all = []
    for words, broken in tqdm(map_on_cores(check, seeds), total=len(seeds), leave=False, disable=None):
        kept_all.append(not any(broken.values()))
        for promise, breaches in broken.items():
            kept.setdefault(promise, []).append(not breaches)
            if breaches and verbose:
                print(f"{promise} | {words} | {'; '.join(breaches)}", flush=True)
    kept["All of these"] = kept_all
    rows = [[promise, len(each), f"{np.mean(each):.1%}"] for promise, each in kept.items()]
    print_table(title, ["Promise", "Missions", "Kept"], rows)


@click.command(help=__doc__)
@click.option("--missions", default=600, show_default=True, help="With a fault; a third as many are sound.")
@click.option("--first-seed", default=0, show_default=True)
@click.option("--verbose", is_flag=True, help="List every promise that was broken.")
def main(missions: int, first_seed: int, verbose: bool) -> None:
    seeds = range(first_seed, first_seed + missions)
    print_shares("With a fault", with_a_fault, seeds, verbose)
    print_shares("With sound inputs", with_sound_inputs, seeds[: missions // 3], verbose)


if __name__ == "__main__":
    main()
