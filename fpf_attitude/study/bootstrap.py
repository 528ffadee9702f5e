"""The usual particle filter, with weights and resampling. It is only the study's baseline."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.maths import so3
from fpf_attitude.recordings.interpolation import to_rotation, to_wxyz
from fpf_attitude.study.problem import GYRO_NOISE_DENSITY, REFERENCES, STEP, Runs, Scenario, draw_prior

BASELINES = ("bootstrap", "bootstrap_regularised")


def run_bootstrap(name: str, count: int, scenario: Scenario, runs: Runs, seeds: Sequence[int]) -> np.ndarray:
    """The mean attitudes, (runs, n, 4). The runs go side by side, so that NumPy's overhead is not timed."""
    generators = [np.random.default_rng(seed) for seed in seeds]
    clouds = np.stack([to_wxyz(draw_prior(scenario, count, rng)).T for rng in generators], axis=1)
    weights = np.full((len(seeds), count), 1.0 / count)
    means = [_mean(clouds, weights)]
    for row in range(1, len(runs.t)):
        noise = np.stack([rng.normal(size=(3, count)) for rng in generators], axis=1)
        turns = runs.gyro[row, :, None, None] * STEP + GYRO_NOISE_DENSITY * math.sqrt(STEP) * noise
        clouds = np.array(so3.multiply(so3.of_rows(clouds), so3.from_mrp(tuple(turns))))
        # Every prediction has the same length, so the log-likelihood is its product with the reading.
        fit = sum(
            np.einsum(
                "krn,rk->rn", so3.unrotate(so3.of_rows(clouds), tuple(world)), runs.directions[:, row, index]
            )
            for index, world in enumerate(REFERENCES)
        )
        weights = weights * np.exp(
            (fit - np.max(fit, axis=1, keepdims=True)) * STEP / scenario.noise_density**2
        )
        weights /= weights.sum(axis=1, keepdims=True)
        means.append(_mean(clouds, weights))
        for run in np.flatnonzero(np.sum(weights**2, axis=1) > 2.0 / count):  # under half are effective
            cloud, rng = clouds[:, run].T, generators[run]
            chosen = cloud[
                np.searchsorted(np.cumsum(weights[run, :-1]), (np.arange(count) + rng.random()) / count)
            ]
            if name == "bootstrap_regularised":
                chosen = to_wxyz(_jitter(cloud, weights[run], means[-1][run], rng) * to_rotation(chosen))
            clouds[:, run], weights[run] = chosen.T, 1.0 / count
    return np.stack(means, axis=1)


def _mean(clouds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.eigh((clouds * weights).swapaxes(0, 1) @ clouds.transpose(1, 2, 0))[1][:, :, -1]


def _jitter(cloud: np.ndarray, weights: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> Rotation:
    """From a Gaussian kernel of the cloud's own shape, with Silverman's bandwidth for three dimensions."""
    errors = (to_rotation(cloud) * to_rotation(mean).inv()).as_rotvec()
    covariance = (0.8 / len(cloud)) ** (2 / 7) * (weights * errors.T) @ errors
    return Rotation.from_rotvec(rng.multivariate_normal(np.zeros(3), covariance, len(cloud)))
