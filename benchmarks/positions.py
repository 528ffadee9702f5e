"""The position on real drives: the miss by dead reckoning, and after 30 s without fixes.

The drives have no fixes of their own, so those are made from the true track by the simulator's receiver.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path

import click
import numpy as np
from scipy.spatial.transform import Rotation
from trials import LEVEL_3_SIGMA, Trial, data_option, print_table, recorded, result_of

from fpf_attitude import Result
from fpf_attitude.evaluation.metrics import nees
from fpf_attitude.simulation.aids import ORIGIN, Gnss, in_map

# The folder of each set of drives, and the length of its stretches in m.
SETS = {"kitti": ("vehicles", 200.0), "car_town": ("vehicles", 200.0), "warthog": ("robots", 20.0)}
RECEIVER = Gnss(fix_noise=0.1, fix_wander=0.5)
OUTAGE = 30.0  # s


@dataclasses.dataclass(frozen=True)
class Drive:
    trial: Trial
    position: np.ndarray  # the truth
    stretch: float

    @property
    def wheels(self) -> str:
        return "odometry" if "odometry" in self.trial.aids else "speed"

    @property
    def way(self) -> np.ndarray:
        return np.append(0.0, np.cumsum(np.abs(np.diff(level(self.position)))))

    def misses(self, position: np.ndarray, yaw: np.ndarray) -> np.ndarray:
        """In % of the way, at the end of stretches that each begin from the true pose."""
        way, true_yaw, truth = self.way, yaw_of(self.trial.reference), level(self.position)
        first = np.searchsorted(way, np.arange(0.01, way[-1] / self.stretch - 1, 0.1) * self.stretch)
        first = first[np.isfinite(true_yaw[first] + yaw[first])]
        last = np.searchsorted(way, way[first] + self.stretch).clip(max=len(way) - 1)
        gone = (position[last] - position[first]) * np.exp(1j * (true_yaw[first] - yaw[first]))
        return 100 * np.abs(gone - (truth[last] - truth[first])) / self.stretch

    def with_fixes(self, seed: int = 0, outage_from: float = np.inf) -> Trial:
        trial, rng = self.trial, np.random.default_rng(seed)

        def position_at(times: np.ndarray) -> np.ndarray:
            return np.column_stack([np.interp(times, trial.elapsed, axis) for axis in self.position.T])

        aids = trial.aids | {"gnss_fix": RECEIVER.read_fix(trial.elapsed, position_at, rng)}
        is_out = (trial.elapsed > outage_from) & (trial.elapsed < outage_from + OUTAGE)
        of_gnss = {name: np.where(is_out[:, None], np.nan, aids[name]) for name in aids if "gnss" in name}
        return dataclasses.replace(trial, aids=aids | of_gnss)


def drives_of(data: Path, name: str) -> list[Drive]:
    folder, stretch = SETS[name]
    paths = {
        trial.name: (trial, data / "positions" / f"{trial.name}.npy")
        for trial in recorded(data / folder, name)
    }
    return [Drive(trial, np.load(path).astype(float), stretch) for trial, path in paths.values()]


def level(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, 0] + 1j * vectors[:, 1]


def yaw_of(quat_wxyz: np.ndarray) -> np.ndarray:
    w, x, y, z = quat_wxyz.T
    return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def held(readings: np.ndarray) -> np.ndarray:
    """Each NaN as the reading before it."""
    latest = np.maximum.accumulate(np.where(np.isfinite(readings), np.arange(len(readings)), 0))
    return np.nan_to_num(readings[latest])


def wheels_and_raw_gyro(drive: Drive) -> np.ndarray:
    trial = drive.trial
    dt = np.diff(trial.t, prepend=trial.t[0])
    turns = trial.gyro[:, 2] * dt
    yaw = np.cumsum(turns)
    return drive.misses(np.cumsum(held(trial.aids["speed"]) * np.exp(1j * (yaw - turns / 2)) * dt), yaw)


def misses_of(drive: Drive, result: Result) -> np.ndarray:
    return drive.misses(level(result.odom_position), yaw_of(result.odom_quat_wxyz))


def largest_yaw_step(trial: Trial, result: Result) -> float:
    """In degrees, beyond the turn that the bare gyro shows."""
    rows = np.flatnonzero(np.isfinite(result.odom_quat_wxyz[:, 0]))
    rows = rows[trial.t[rows] - trial.t[rows - 1] < 3 * trial.period][1:]  # in a gap it shows nothing
    before, after = (
        Rotation.from_quat(np.roll(result.odom_quat_wxyz[each], -1, axis=1)) for each in (rows - 1, rows)
    )
    by_gyro = before * Rotation.from_rotvec(trial.gyro[rows] * (trial.t[rows] - trial.t[rows - 1])[:, None])
    return float(np.degrees(np.abs((after * by_gyro.inv()).as_rotvec()[:, 2]).max()))


def print_dead_reckoning(sets: dict[str, list[Drive]]) -> None:
    rows = []
    for name, drives in sets.items():
        figures, step = [], 0.0
        for drive in drives:
            trial, gnss = drive.trial, [each for each in drive.trial.aids if "gnss" in each]
            results = [result_of(name, trial, [drive.wheels]) for name in ("fpf", "smooth")]
            results += [result_of("fpf", trial, [drive.wheels, *gnss])] if gnss else []
            figures.append(
                [wheels_and_raw_gyro(drive).mean(), *(misses_of(drive, each).mean() for each in results)]
            )
            step = max(step, *(largest_yaw_step(trial, each) for each in results))
        means = [*np.mean(figures, axis=0), ""][:4]
        rows.append([f"`{name}`", f"{drives[0].stretch:g} m", *means, f"{step:.2f}°"])
    header = [
        "Drives",
        "Stretch",
        "Wheels, raw gyro",
        "`fpf`",
        "`smooth`",
        "With GNSS velocity",
        "Largest yaw step",
    ]
    print_table("Mean miss by dead reckoning, in % of the way", header, rows)


def outages(drive: Drive, aids: list[str], name: str = "fpf") -> np.ndarray:
    """For each: the miss at its end, the way gone in it, and that miss squared over its covariance."""
    elapsed, way, truth, found = drive.trial.elapsed, drive.way, in_map(drive.position), []
    driving = elapsed[np.searchsorted(way, 1.0)]
    starts = np.arange(driving + OUTAGE, elapsed[-1] - OUTAGE, max(OUTAGE / 2, (elapsed[-1] - driving) / 20))
    for seed, start in enumerate(starts):
        result = result_of(name, drive.with_fixes(seed, start), [drive.wheels, *aids], datum=ORIGIN)
        first, last = np.searchsorted(elapsed, (start, start + OUTAGE)) - 1
        error = (result.position - truth)[last : last + 1, :2]
        squared = nees(error, result.position_covariance[last : last + 1, :2, :2])[0]
        found.append((np.linalg.norm(error), way[last] - way[first], squared))
    return np.reshape(found, (-1, 3))


def print_outages(sets: dict[str, list[Drive]]) -> None:
    rows = []
    for name, drives in sets.items():
        for aids in (["gnss_fix"], ["gnss_fix", "gnss_velocity"])[
            : 1 + ("gnss_velocity" in drives[0].trial.aids)
        ]:
            miss, way, squared = np.vstack([outages(drive, aids) for drive in drives]).T
            inside = f"{np.mean(squared < LEVEL_3_SIGMA):.0%}"
            given = "Fixes" + " and velocity" * (len(aids) > 1)
            rows.append(
                [
                    f"`{name}`",
                    given,
                    len(miss),
                    np.median(way),
                    np.median(miss),
                    inside,
                    np.sqrt(np.median(squared)),
                ]
            )
    header = [
        "Drives",
        "GNSS",
        "Outages",
        "Median way, m",
        "Median miss, m",
        "Inside 3σ",
        "Median miss over σ",
    ]
    print_table(f"After {OUTAGE:g} s without GNSS", header, rows)


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    sets = {name: drives_of(data, name) for name in SETS}
    print_dead_reckoning(sets)
    print_outages(sets)


if __name__ == "__main__":
    main()
