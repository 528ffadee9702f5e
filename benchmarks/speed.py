"""The estimator's CPU time, beside VQF and a plain NumPy kernel gain, on a simulated hand-held sensor."""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle BLAS threads would be charged to NumPy's gain

import functools
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import click
import numpy as np
import vqf
from scipy.spatial.transform import Rotation
from trials import Trial, attitudes, print_table, simulated

from fpf_attitude import Estimator, estimate
from fpf_attitude.filters import cycle, points
from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.gains import kernel
from fpf_attitude.jit.compiler import compile_entry
from fpf_attitude.jit.structs import allocate
from fpf_attitude.settings.estimator import FILTERS, Settings

sys.path.append(str(Path(__file__).parents[1] / "test" / "filters"))
from numpy_gain import kernel_gain

RATES = (100, 200, 1000)
PAPER = {"kernel_epsilon": 1.0, "kernel_sweeps": 10}


def least_times(*works: Callable[[], object], rounds: int = 9) -> np.ndarray:
    """Each one's least CPU time in µs. They take turns, so that all meet the same machine."""
    times = np.empty((rounds, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        works[index]()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0) * 1e6


def beside_vqf(trial: Trial) -> dict[str, str]:
    rows = list(zip(trial.t.tolist(), trial.gyro, trial.accel, trial.mag, strict=True))

    def ours() -> np.ndarray:
        estimator = Estimator()
        for t, gyro, accel, mag in rows:
            estimator.update(t, gyro, accel, mag)
            quat = estimator.quat_wxyz
        return quat

    def theirs() -> np.ndarray:
        peer = vqf.VQF(trial.period)
        for _, gyro, accel, mag in rows:
            peer.update(gyro, accel, mag)
            quat = peer.getQuat9D()
        return quat

    def cell(own: float, peer: float) -> str:
        return f"{own / peer:.2f} ({own / len(rows):.2f} µs)"

    *own, peer = least_times(*(functools.partial(attitudes, name, trial) for name in (*FILTERS, "vqf")))
    cells = {f"`estimate`, `{name}`": cell(cost, peer) for name, cost in zip(FILTERS, own, strict=True)}
    return cells | {"`update` and `quat_wxyz`, `fpf`": cell(*least_times(ours, theirs))}


def our_gain(beliefs: Sequence[Belief], storage: np.ndarray, markov: np.ndarray) -> None:
    kernel.control(beliefs[0], points.cloud_in(storage), markov)


def kernel_costs(settings: dict[str, float]) -> list[float]:
    """Our gain, NumPy's, their ratio, and a whole step of the paper's model: N = 200, six observations."""
    repeats, references = 100, np.array([[0, 0, -1], [0.5**0.5, 0, 0.5**0.5]])
    settings = {"model": "ideal", "initial_stddev": 0.05, "filter": "fpf_kernel", **settings}
    chosen, beliefs = Settings(**settings), allocate(Belief, as_record=True)
    storage, markov = cycle.start(beliefs[0], chosen, np.full(3, chosen.initial_stddev))
    cloud = points.cloud_in(storage)
    rotations = Rotation.from_quat(np.roll(cloud.quat.T, -1, axis=1)).as_matrix()
    h = (references @ rotations).reshape(-1, 6)
    beliefs[0].observations.count = 6
    cloud.predicted[:] = cloud.innovation[:] = (h - h.mean(axis=0)).T
    compiled = compile_entry(our_gain, beliefs, storage, markov)

    t, still = np.arange(repeats + 1) * 0.01, np.zeros((repeats + 1, 3))
    own, plain, step = least_times(
        lambda: [compiled(beliefs, storage, markov) for _ in range(repeats)],
        lambda: [
            kernel_gain(rotations, h, chosen.kernel_epsilon, chosen.kernel_sweeps) for _ in range(repeats)
        ],
        lambda: estimate(t, still, still + references[0], still + references[1], **settings),
    )
    return [own / repeats, plain / repeats, plain / own, step / repeats]


def longest_update(trial: Trial, **settings: object) -> float:
    """In µs, over 2 s lost in mid-motion and the recovery after it."""
    rows = np.r_[: round(10 / trial.period), round(12 / trial.period) : round(18 / trial.period)]
    times = np.empty((5, len(rows)))
    for attempt in times:
        estimator = Estimator(**settings)
        for index, row in enumerate(rows):
            sample = trial.t[row], trial.gyro[row], trial.accel[row], trial.mag[row]
            start = time.thread_time()
            estimator.update(*sample)
            attempt[index] = time.thread_time() - start
    return float(times.min(axis=0).max() * 1e6)


@click.command(help=__doc__)
def main() -> None:
    trials = {rate: simulated("handheld", rate, seed=0) for rate in RATES}
    columns = [beside_vqf(trial) for trial in trials.values()]
    rows = [[work, *(column[work] for column in columns)] for work in columns[0]]
    print_table("Times VQF's cost (and the cost of a sample)", ["Work", *(f"{r} Hz" for r in RATES)], rows)

    rows = [["ε = 1, 10 sweeps", *kernel_costs(PAPER)], ["default", *kernel_costs({})]]
    print_table("Kernel gain, in µs", ["Settings", "Ours", "NumPy", "Ratio", "Our whole step"], rows)

    trial, rows = trials[200], []
    unknown = {"initial_orientation_wxyz": (0, 1, 0, 0), "initial_stddev": np.pi}
    for count in (32, 100, 320, 1000, 3200):
        run = functools.partial(estimate, trial.t, trial.gyro, trial.accel, trial.mag, particles=count)
        worst = (f"{longest_update(trial, particles=count, **start):.0f}" for start in ({}, unknown))
        rows.append([count, least_times(run, rounds=3)[0] / len(trial.t), *worst])
    header = ["Particles", "A sample", "Longest update: after a gap", "from a uniform cloud"]
    print_table("fpf at 200 Hz, in µs", header, rows)


if __name__ == "__main__":
    main()
