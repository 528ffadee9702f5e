"""`AttitudeFilter` on beliefs that are far from Gaussian, and the best that the study allows any filter."""

from __future__ import annotations

from collections.abc import Callable

import click
import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude import AttitudeFilter
from fpf_attitude.recordings.interpolation import to_rotation, to_wxyz
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.study.problem import REFERENCES, SCENARIOS, STEP, draw_runs, wahba_reference

Observation = Callable[[np.ndarray], np.ndarray]

EAST, NORTH, UP = np.eye(3)
HALF_TURN = Rotation.from_rotvec(np.pi * UP)
RATE = np.array([0.3, -0.2, 0.5])


def seen(reference: np.ndarray) -> Observation:
    return lambda quats: to_rotation(quats).apply(reference, inverse=True)


def axis_with_no_sign(quats: np.ndarray) -> np.ndarray:
    direction = seen(EAST)(quats)
    return direction[:, [0, 0, 0, 1, 1, 2]] * direction[:, [0, 1, 2, 1, 2, 2]]


def reading(
    h: Observation, truth: Rotation, stddev: float = 0.0, rng: np.random.Generator | None = None
) -> np.ndarray:
    exact = h(to_wxyz(truth)[None])[0]
    return exact + rng.normal(0, stddev, exact.shape) if rng else exact


def share_near(belief: AttitudeFilter, attitude: Rotation) -> float:
    return float(np.mean((to_rotation(belief.particles_wxyz) * attitude.inv()).magnitude() < np.radians(25)))


def against_wahba(name: str, particles: int, runs: int) -> float:
    """One direction whose reference moves, from any attitude: the mean RMSE over that of Wahba's solution."""
    errors, noise = np.zeros((runs, 40, 2)), 0.1
    for seed, run in enumerate(errors):
        rng, belief = np.random.default_rng(seed), AttitudeFilter(name, particles, seed, initial_stddev=np.pi)
        start, references, turned_back = Rotation.from_quat(rng.normal(size=4)), [], []
        for step, row in enumerate(run, 1):
            turn, angle = Rotation.from_rotvec(RATE * 0.1 * step), 0.05 * step
            references.append([np.cos(angle), 0.8 * np.sin(angle), 0.6 * np.sin(angle)])
            direction = reading(seen(references[-1]), start * turn, noise, rng)
            turned_back.append(turn.apply(direction))
            belief.predict(RATE, 0.1, 0.001)
            belief.update_direction(direction, references[-1], noise)
            if step > 5:  # before that, the reference has hardly moved
                wahba = Rotation.align_vectors(references, turned_back)[0]
                ours = to_rotation(belief.quat_wxyz) * turn.inv()
                row[:] = [(each * start.inv()).magnitude() for each in (ours, wahba)]
    ours, wahba = np.sqrt(np.mean(errors**2, axis=0)).mean(axis=0)
    return float(ours / wahba)


def two_peaks(seed: int, particles: int = 200) -> tuple[AttitudeFilter, Rotation, np.random.Generator]:
    """After gravity and an axis with no sign, while it turns."""
    rng, belief = np.random.default_rng(seed), AttitudeFilter("fpf", particles, seed, initial_stddev=np.pi)
    truth = Rotation.from_quat(rng.normal(size=4))
    for _ in range(40):
        truth = truth * Rotation.from_rotvec(RATE * 0.02)
        belief.predict(RATE, 0.02, 0.01)
        belief.update_direction(reading(seen(UP), truth, 0.1, rng), UP, 0.1)
        belief.update(axis_with_no_sign, reading(axis_with_no_sign, truth, 0.2, rng), 0.2)
    return belief, truth, rng


def shares_of_peaks(seed: int, particles: int = 200) -> tuple[float, float]:
    """That of the smaller peak, and that of the true one after a compass with a noise of twice its length."""
    belief, truth, rng = two_peaks(seed, particles)
    smaller = min(share_near(belief, truth), share_near(belief, HALF_TURN * truth))
    for _ in range(60):
        belief.predict(np.zeros(3), 0.02, 0.01)
        belief.update_direction(reading(seen(NORTH), truth, 2.0, rng), NORTH, 2.0)
    return smaller, share_near(belief, truth)


def heading_left(particles: int, seed: int) -> float:
    """Its σ in degrees, after 300 of the tilt's time constants with gravity alone. It should stay at 104."""
    rng, belief = np.random.default_rng(seed), AttitudeFilter("fpf", particles, seed, initial_stddev=np.pi)
    for _ in range(3000):
        belief.predict(np.zeros(3), 1.0, 0.016)
        belief.update_direction(UP + rng.normal(0, 0.16, 3), UP, 0.16)
    return float(np.degrees(belief.covariance[2, 2] ** 0.5))


def exact_posterior_in_the_study(count: int) -> float:
    """The error of its mean in scenario (b), over Wahba's. It is sampled about the likelihood's peak."""
    scenario, runs = SCENARIOS["b"], draw_runs(SCENARIOS["b"], 0, range(count))
    draws, turns = np.random.default_rng(0).normal(size=(3000, 4)), [Rotation.identity()]
    for rate in runs.gyro[1:]:
        turns.append(turns[-1] * Rotation.from_rotvec(rate * STEP))
    errors = np.zeros((2, count, len(turns) - 1))
    for run, (directions, truth) in enumerate(zip(runs.directions, runs.quat_wxyz, strict=True)):
        profile, means = np.zeros((3, 3)), []
        for turn, pair in zip(turns[1:], directions[1:], strict=True):
            profile += REFERENCES.T @ turn.apply(pair) * STEP / scenario.noise_density**2
            means.append(to_wxyz(to_rotation(_mean_start(profile, draws, scenario.prior_stddev)) * turn))
        for index, quats in enumerate((means, wahba_reference(scenario, runs.gyro, directions)[1:])):
            errors[index, run] = (to_rotation(np.array(quats)) * to_rotation(truth[1:]).inv()).magnitude()
    exact, wahba = np.sqrt(np.mean(errors**2, axis=1)).mean(axis=1)
    return float(exact / wahba)


def _mean_start(profile: np.ndarray, draws: np.ndarray, prior_stddev: float) -> np.ndarray:
    """The log-likelihood is qᵀ K q with Davenport's K. The proposal is an angular Gaussian on K's axes."""
    skew, trace = (profile - profile.T)[[2, 0, 1], [1, 2, 0]], np.trace(profile)
    values, axes = np.linalg.eigh(
        np.block([[trace, skew], [skew[:, None], profile + profile.T - trace * np.eye(3)]])
    )
    below_peak = values[-1] - values
    points = draws / np.sqrt(1.0 + below_peak)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    quats = points @ axes.T
    angle = 2.0 * np.arccos(np.abs(quats[:, 0]).clip(0.0, 1.0))
    prior = sum(each**2 * np.exp(-0.5 * (each / prior_stddev) ** 2) for each in (angle, 2 * np.pi - angle))
    weights = (
        prior
        / np.sin(angle / 2) ** 2
        * np.exp(-(points**2) @ below_peak)
        * (points**2 @ (1.0 + below_peak)) ** 2
    )
    return np.linalg.eigh((weights * quats.T) @ quats)[1][:, -1]


@click.command(help=__doc__)
def main() -> None:
    from trials import (
        label,
        print_table,
    )  # which needs the peers, and the tests of this file's problems do not

    rows = [[label(name), against_wahba(name, 200, 100)] for name in FILTERS]
    print_table("A moving reference, 100 runs", ["Filter", "Error over Wahba's"], rows)
    rows = []
    for particles in (50, 100, 200, 400):
        smaller, true = np.array([shares_of_peaks(seed, particles) for seed in range(100)]).T
        left = np.mean([heading_left(particles, seed) for seed in range(3)])
        rows.append([particles, np.sum(smaller >= 0.35), np.sum(true >= 0.9), left])
    header = ["Particles", "Both peaks hold 35%", "Then the true one holds 90%", "σ of an unseen heading"]
    print_table("An axis with no sign, and then a weak compass, 100 runs", header, rows)
    click.echo(
        f"\nIn scenario (b) the exact posterior has {exact_posterior_in_the_study(200):.3f} of Wahba's error."
    )


if __name__ == "__main__":
    main()
