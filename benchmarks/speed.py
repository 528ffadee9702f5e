"""The estimator's CPU time, beside VQF and a plain NumPy kernel gain, on simulated sensors."""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle BLAS threads would be charged to NumPy's gain

import functools
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest import mock

import click
import numpy as np
import vqf
from scipy.spatial.transform import Rotation
from trials import Trial, attitudes, print_table, result_of, simulated

from fpf_attitude import Estimator, estimate
from fpf_attitude.filters import points
from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.gains import kernel
from fpf_attitude.filters.step import start
from fpf_attitude.jit.compiler import compile_code, load_code
from fpf_attitude.jit.structs import allocate
from fpf_attitude.models import ideal
from fpf_attitude.settings.estimator import FILTERS, Settings
from fpf_attitude.simulation.aids import Gnss, Wheels
from fpf_attitude.stream import entry
from fpf_attitude.stream.state import ModelBelief

sys.path.append(str(Path(__file__).parents[1] / "test" / "filters"))
from numpy_gain import kernel_gain

RATES = (100, 200, 286, 1000)
SMOOTHED_LENGTHS = (90, 900)  # s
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

    works = {f"`estimate`, `{name}`": functools.partial(attitudes, name, trial) for name in FILTERS}
    works["`estimate`, `fpf`, `self_calibration` off"] = lambda: result_of(
        "fpf", trial, self_calibration=False
    )
    *own, peer = least_times(*works.values(), lambda: attitudes("VQF", trial))
    cells = {work: cell(cost, peer) for work, cost in zip(works, own, strict=True)}
    return cells | {"`update` and `quat_wxyz`, `fpf`": cell(*least_times(ours, theirs))}


def print_uncompiled() -> None:
    rows = []
    for rate in RATES:
        trial = simulated("handheld", rate, seed=0, duration=20)
        readings = trial.gyro, trial.accel, trial.mag
        with mock.patch.object(entry, "_current", entry.Code()):
            own, peer = least_times(
                functools.partial(estimate, trial.t, *readings),
                lambda period=trial.period, readings=readings: vqf.PyVQF(period).updateBatch(*readings),
                rounds=5,
            )
            rows.append([f"{rate} Hz", own / len(trial.t), own / peer, longest_update(trial) / 1000])
    print_table("Uncompiled", ["Rate", "µs a sample", "Times `PyVQF`", "Longest update, ms"], rows)


def print_aids() -> None:
    trial = simulated("car", 200, seed=0, wheels=Wheels(), gnss=Gnss())
    choices = {
        "None": (),
        "Wheel speed": ("speed",),
        "Wheel speed and GNSS fixes": ("speed", "gnss_fix"),
        "Wheel speed, GNSS velocity and fixes": ("speed", "gnss_velocity", "gnss_fix"),
    }
    costs = least_times(*(functools.partial(result_of, "fpf", trial, aids) for aids in choices.values()))
    rows = [[name, cost / len(trial.t), cost / costs[0]] for name, cost in zip(choices, costs, strict=True)]
    print_table("`estimate` on a car at 200 Hz", ["Aids", "µs a sample", "Times the cost with none"], rows)


def print_smoothing() -> None:
    rows = []
    for length in SMOOTHED_LENGTHS:
        trial = simulated("handheld", 200, seed=0, duration=length)
        works = (functools.partial(attitudes, name, trial) for name in ("fpf", "smooth", "Offline VQF"))
        costs = least_times(*works, rounds=5) / len(trial.t)
        rows.append([f"{length} s", *costs, costs[1] / costs[0]])
    header = ["Length", "`estimate`", "`smooth`", "Offline VQF", "`smooth` / `estimate`"]
    print_table("Smoothing at 200 Hz, in µs a sample", header, rows)


def our_gain(beliefs: Sequence[Belief], storage: np.ndarray, markov: np.ndarray) -> None:
    belief = beliefs[0]
    cloud = points.cloud_in(belief, storage)
    kernel.control(belief, cloud, markov, belief.readings.count, belief.method.kernel_epsilon)


def kernel_costs(settings: dict[str, float]) -> list[float]:
    """Our gain, NumPy's, their ratio, and a whole step of the paper's model: N = 200, six observations."""
    repeats, references = 100, np.array([[0, 0, -1], [0.5**0.5, 0, 0.5**0.5]])
    settings = {"model": "ideal", "initial_stddev": 0.05, "filter": "fpf_kernel", **settings}
    settings |= {"gravity_reference": references[0], "magnetic_reference": references[1]}
    chosen, beliefs = Settings(**settings), allocate(ModelBelief, as_record=True)
    storage, markov = start(beliefs[0], chosen, ideal.prior(beliefs[0], chosen))
    cloud = points.cloud_in(beliefs[0], storage)
    spread = np.random.default_rng(0).normal(0, chosen.initial_stddev, (chosen.particles, 3))
    turns = Rotation.from_rotvec(spread)
    cloud.quat[:], rotations = np.roll(turns.as_quat(), 1, axis=1).T, turns.as_matrix()
    h = (references @ rotations).reshape(-1, 6)
    beliefs[0].readings.count = 6
    cloud.predicted[:] = cloud.innovation[:] = (h - h.mean(axis=0)).T
    (compiled,) = load_code(compile_code([(our_gain, (beliefs, storage, markov))], lambda _: None))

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
    print_uncompiled()
    print_aids()
    print_smoothing()

    rows = [["ε = 1, 10 sweeps", *kernel_costs(PAPER)], ["default", *kernel_costs({})]]
    print_table("Kernel gain, in µs", ["Settings", "Ours", "NumPy", "Ratio", "Our whole step"], rows)

    trial, rows = trials[200], []
    unknown = {"initial_orientation_wxyz": (0, 1, 0, 0), "initial_stddev": np.pi}
    for count in (32, 100, 320, 1000, 3200):
        run = functools.partial(estimate, trial.t, trial.gyro, trial.accel, trial.mag, particles=count)
        worst = (f"{longest_update(trial, particles=count, **start):.0f}" for start in ({}, unknown))
        rows.append([count, least_times(run, rounds=3)[0] / len(trial.t), *worst])
    header = ["Particles", "A sample", "Longest update: after a gap", "from a uniform cloud"]
    print_table("`fpf` at 200 Hz, in µs", header, rows)


if __name__ == "__main__":
    main()
