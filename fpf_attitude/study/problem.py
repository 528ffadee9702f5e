"""The problem of the paper's Simulations section, and a reference solution that is close to optimal."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.settings.estimator import PAPERS_NOISE

STEP = 0.01  # s
STEPS = 200
REFERENCES = np.array([[0.0, 0.0, -1.0], [math.sqrt(0.5), 0.0, math.sqrt(0.5)]])  # gravity and the field
GYRO_NOISE_DENSITY = PAPERS_NOISE["gyro_noise_density"]


@dataclasses.dataclass(frozen=True)
class Scenario:
    title: str
    prior_stddev: float  # rad about each axis; π means uniform
    noise_density: float
    substeps: int  # the paper's N_f, for all but its Galerkin filter
    start_axis: tuple[float, float, float] | None = None  # start half a turn about this, not from the prior

    def settings(self) -> dict[str, object]:
        """The problem as the estimator is told it."""
        return {
            "model": "ideal",
            "gravity_reference": REFERENCES[0],
            "magnetic_reference": REFERENCES[1],
            "initial_orientation_wxyz": (1.0, 0.0, 0.0, 0.0),
            "initial_stddev": self.prior_stddev,
            "direction_noise_density": self.noise_density,
        }


SCENARIOS = {
    "a": Scenario("(a) prior 30°, noise 10°", 0.5236, 0.01745, 30),
    "b": Scenario("(b) prior 60°, noise 30°, start 180° off", 1.0472, 0.05236, 20, (3.0, 1.0, 4.0)),
    "uniform": Scenario("uniform start, noise 30°", math.pi, 0.05236, 20),
}


@dataclasses.dataclass(frozen=True)
class Runs:
    """Monte Carlo runs. Row 0 is the start: it covers no interval, so its readings go unused."""

    t: np.ndarray  # (n,)
    gyro: np.ndarray  # (n, 3), the same in every run
    directions: np.ndarray  # (runs, n, 2, 3): gravity and the field, in the body's axes
    quat_wxyz: np.ndarray  # (runs, n, 4)


def draw_runs(scenario: Scenario, seed: int, runs: range) -> Runs:
    """Each run depends only on the seed and its own number."""
    t = np.arange(STEPS + 1) * STEP
    phase = math.tau * (t - STEP / 2)
    gyro = np.column_stack([np.sin(phase / 15), -np.sin(phase / 18 + math.pi / 20), np.cos(phase / 17)])
    generators = [np.random.default_rng([seed, run]) for run in runs]
    truth = [Rotation.concatenate([_draw_start(scenario, rng) for rng in generators])]
    noise = np.array([rng.normal(size=(len(t), 3, 3)) for rng in generators]) / math.sqrt(STEP)
    rates = gyro + GYRO_NOISE_DENSITY * noise[:, :, 0]
    for row in range(1, len(t)):
        truth.append(truth[-1] * Rotation.from_rotvec(rates[:, row] * STEP))
    matrices = np.stack([attitude.as_matrix() for attitude in truth], axis=1)
    quat_xyzw = np.stack([attitude.as_quat() for attitude in truth], axis=1)
    directions = REFERENCES @ matrices + scenario.noise_density * noise[:, :, 1:]
    return Runs(t, gyro, directions, np.roll(quat_xyzw, 1, axis=-1))


def _draw_start(scenario: Scenario, rng: np.random.Generator) -> Rotation:
    if scenario.start_axis:
        return Rotation.from_rotvec(
            np.multiply(scenario.start_axis, math.pi / math.hypot(*scenario.start_axis))
        )
    return draw_prior(scenario, 1, rng)[0]


def draw_prior(scenario: Scenario, count: int, rng: np.random.Generator) -> Rotation:
    if scenario.prior_stddev >= math.pi:
        return Rotation.from_quat(rng.normal(size=(count, 4)))
    return Rotation.from_rotvec(rng.normal(0, scenario.prior_stddev, (count, 3)))


def wahba_reference(scenario: Scenario, gyro: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """One run's most likely attitudes (wxyz) if there were no process noise.

    The posterior is then exp tr(MᵀR), with M ← M exp([ω Δt]×) + Σ r yᵀ Δt / σ².
    """
    evidence = REFERENCES.T @ directions * STEP / scenario.noise_density**2
    # For a uniform prior any tiny M will do; it only makes row 0 the identity.
    evidence[0] = np.eye(3) * (1e-9 if scenario.prior_stddev >= math.pi else 0.5 / scenario.prior_stddev**2)
    turns = Rotation.from_rotvec(gyro * STEP).as_matrix()
    for row in range(1, len(gyro)):
        evidence[row] += evidence[row - 1] @ turns[row]
    left, _, right = np.linalg.svd(evidence)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return np.roll(Rotation.from_matrix(left @ right).as_quat(), 1, axis=1)
