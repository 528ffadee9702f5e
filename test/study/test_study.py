import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.recordings.interpolation import to_rotation
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.study.bootstrap import BASELINES, run_bootstrap
from fpf_attitude.study.monte_carlo import Study, run_study
from fpf_attitude.study.problem import SCENARIOS, draw_runs, wahba_reference

REFERENCES = np.array([[0, 0, -1], [math.sqrt(0.5), 0, math.sqrt(0.5)]])


def rotation(quat_wxyz):
    return to_rotation(quat_wxyz.reshape(-1, 4))


def ratios(**choices):
    return {curve.filter: curve.ratio for curve in run_study(Study(**choices), jobs=1)}


@pytest.mark.parametrize(("scenario", "degrees"), [("a", 10), ("b", 30)])
def test_the_noise_of_one_sample_is_the_papers(scenario, degrees):
    runs = draw_runs(SCENARIOS[scenario], 0, range(10))
    truth = rotation(runs.quat_wxyz)
    exact = np.stack([truth.apply(vector, inverse=True) for vector in REFERENCES], axis=1)
    assert np.degrees(np.std(runs.directions.reshape(-1, 2, 3) - exact)) == pytest.approx(degrees, rel=0.02)
    rates = (rotation(runs.quat_wxyz[:, :-1]).inv() * rotation(runs.quat_wxyz[:, 1:])).as_rotvec() / 0.01
    assert np.degrees(np.std(rates.reshape(10, -1, 3) - runs.gyro[1:])) == pytest.approx(5, rel=0.03)


def test_the_starts_are_the_papers_or_uniform():
    starts = {
        name: rotation(draw_runs(one, 0, range(300)).quat_wxyz[:, 0]) for name, one in SCENARIOS.items()
    }
    assert np.degrees(starts["a"].as_rotvec().std()) == pytest.approx(30, rel=0.07)
    half_turn = Rotation.from_rotvec(np.array([3, 1, 4]) * math.pi / math.sqrt(26))
    assert (starts["b"] * half_turn).magnitude().max() < 1e-12
    assert starts["uniform"].magnitude().mean() == pytest.approx(math.pi / 2 + 2 / math.pi, rel=0.05)


def test_the_reference_solves_wahbas_problem():
    runs = draw_runs(SCENARIOS["uniform"], 0, range(1))
    turned, seen = Rotation.identity(), []
    for rate, directions in zip(runs.gyro[1:], runs.directions[0, 1:], strict=True):
        turned = turned * Rotation.from_rotvec(rate * 0.01)
        seen.append(turned.apply(directions))
    start = Rotation.align_vectors(np.tile(REFERENCES, (len(seen), 1)), np.concatenate(seen))[0]
    last = wahba_reference(SCENARIOS["uniform"], runs.gyro, runs.directions[0])[-1]
    assert (rotation(last).inv() * start * turned).magnitude() < 1e-7


def test_with_a_fair_prior_every_filter_is_near_the_reference():
    measured = ratios(scenarios=["a"], filters=FILTERS, runs=10)
    assert len(measured) == 7 and all(0.9 < ratio <= 1.15 for ratio in measured.values()), measured


def test_from_half_a_turn_off_the_particle_filters_are_near_it_and_a_kalman_filter_is_not():
    measured = ratios(scenarios=["b"], filters=FILTERS, runs=15)
    assert max(measured["fpf"], measured["fpf_kernel"]) <= 1.15 and measured["fpf_galerkin"] <= 1.5, measured
    assert measured["iekf"] > 2


@pytest.mark.parametrize(("name", "steps"), [("bootstrap", 6), ("bootstrap_regularised", 201)])
def test_a_large_bootstrap_filter_finds_the_reference(name, steps):
    """With so little process noise, the plain one does only until its particles are all copies of a few."""
    scenario, runs = SCENARIOS["a"], draw_runs(SCENARIOS["a"], 0, range(2))
    for means, seen in zip(run_bootstrap(name, 4000, scenario, runs, [1, 2]), runs.directions, strict=True):
        apart = rotation(means) * rotation(wahba_reference(scenario, runs.gyro, seen)).inv()
        assert np.degrees(apart.magnitude()[1:steps].mean()) < 1.5  # half of their error


def test_twenty_particles_beat_a_bootstrap_filter_s_fifty():
    curves = run_study(Study(["b"], ["fpf", *BASELINES], [20, 50], runs=10), jobs=1)
    error = {(curve.filter, curve.particles): curve.mean_rmse_deg for curve in curves}
    assert error["fpf", 20] < error["bootstrap_regularised", 50] < error["bootstrap", 50]


def test_the_galerkin_filter_does_not_stall_short_of_the_truth():
    reference, galerkin = run_study(Study(["b"], ["fpf_galerkin"], runs=60, seed=1), jobs=1)
    assert galerkin.converged_runs == 60 and galerkin.ratio < 1.25
    assert galerkin.rmse_deg[-1] < 1.2 * reference.rmse_deg[-1]


def test_fpf_converges_from_uniform_starts():
    _, fpf = run_study(Study(["uniform"], ["fpf"], runs=20), jobs=1)
    assert fpf.converged_runs == 20 and fpf.rmse_deg[0] > 100


def test_the_number_of_processes_does_not_change_the_figures():
    study = Study(["a"], ["fpf_galerkin", "bootstrap_regularised"], [20], runs=22)
    alone, shared = ([curve.rmse_deg for curve in run_study(study, jobs)] for jobs in (1, 2))
    assert alone == shared


def test_the_command_writes_a_figure_and_its_numbers(cli, tmp_path):
    outcome = cli("study", "--paper", "--runs", 1, "--particles", 30, "--jobs", 1)
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")
    document = json.loads((tmp_path / "study.json").read_text())
    assert (document["format_version"], document["as_paper"], len(document["results"])) == (1, True, 12)
    for result in document["results"]:
        assert len(result["rmse_deg"]) == len(document["t"]) == 201
        assert result["mean_rmse_deg"] == pytest.approx(np.mean(result["rmse_deg"][1:]))
        assert f"{result['mean_rmse_deg']:.2f}" in outcome.out


def test_several_sizes_make_a_sweep(cli, tmp_path):
    filters = "--filter", "fpf", "--filter", "iekf"
    cli("study", *filters, "--scenario", "a", "--particles", "40,20", "--runs", 1, "-o", "n.svg")
    results = json.loads((tmp_path / "n.json").read_text())["results"]
    entrants = [(result["filter"], result["particles"]) for result in results]
    assert entrants == [("wahba", None), ("fpf", 20), ("fpf", 40), ("iekf", None)]
    assert "CPU time per step" in (tmp_path / "n.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--particles", "many"], "whole numbers"),
        (["--particles", "200,1000000"], "5000"),
        (["--paper", "--filter", "fpf"], "the paper has no"),
        (["-o", "figure.doc"], ".png"),
        (["--json", "study.png"], "same file"),
    ],
)
def test_a_bad_option_is_refused_and_nothing_is_written(cli, tmp_path, arguments, cause):
    assert cause in cli("study", *arguments).refusal()
    assert not list(tmp_path.iterdir())
