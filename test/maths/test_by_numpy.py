"""Each operation that NumPy does for uncompiled code, against the loops that are compiled."""

import copy

import numpy as np
import pytest

import fpf_attitude.stream.loop  # noqa: F401 (it imports every kernel)
from fpf_attitude.jit import compiler
from fpf_attitude.maths import by_numpy, linalg


def cases(rng):
    """Room is larger than what is in use, as it is in a belief."""
    size = int(rng.integers(3, 8))

    def values(*shape):
        return rng.normal(size=shape) * (rng.random(shape) < 0.8)

    root, three = values(8, 8) + 4 * np.eye(8), tuple(values(3))
    symmetric = root @ root.T
    covariance = np.zeros((8, 8))
    covariance[:size, :size] = symmetric[:size, :size]
    return {
        "first_three": [values(5)],
        "first_four": [values(5)],
        "transform_three": [values(4, 5), three],
        "accumulate_outers": [values(9, 3), tuple(map(tuple, values(3, 3))), three],
        "fill": [values(5), 2.0],
        "clear": [values(3, 5)],
        "solve_lower": [root, values(8, 5), size],
        "solve_upper": [root, values(8, 5), size],
        "add_scaled": [values(5), values(8), 0.3],
        "set_scaled": [values(5), values(8), 0.3],
        "inner": [values(5), values(8)],
        "remove_mean": [values(5)],
        "remove_means": [values(8, 5), values(8), size],
        "copy_rows": [values(8, 5), values(8, 5), size],
        "flatten": [values(12), values(3, 3)],
        "add_rows": [values(8, 5), values(8, 5), size],
        "add_combination": [values(rng.integers(3, 8)), values(8), values(8, 5), size],
        "add_product": [values(8, 5), values(8, 8), values(8, 5), size - 1, size],
        "multiply": [values(8), symmetric, values(8)],
        "multiply_six": [values(5, 5), values(6, 5), values(8, 5)],
        "multiply_lower": [root, values(8, 5), size],
        "add_inners": [values(8), values(8, 5), values(5), 0.3, size],
        "gram": [values(8, 8), values(8, 5), 0.3, size],
        "transform": [values(8, 8), covariance, np.zeros((8, 8)), size],
        "add_outer": [values(8, 8), values(8), 0.3],
        "add_outer_of": [values(8, 5), values(8), values(5), 0.3, size],
    }


def test_every_operation_has_a_case():
    stand_ins = {
        name for name, each in vars(by_numpy).items() if callable(each) and each in compiler._kernels
    }
    assert stand_ins == {*cases(np.random.default_rng(0)), "cholesky_if_regular"}


@pytest.mark.parametrize("name", cases(np.random.default_rng(0)))
def test_both_forms_agree(name):
    for seed in range(20):
        ours = cases(np.random.default_rng(seed))[name]
        theirs, stand_in = copy.deepcopy(ours), getattr(by_numpy, name)
        ours, theirs = [*ours, stand_in(*ours) or 0], [*theirs, stand_in.__wrapped__(*theirs) or 0]
        if name == "transform":  # whose third argument is only room to work in
            del ours[2], theirs[2]
        for one, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("rank", [6, 4, 0])
def test_cholesky_factors_a_singular_matrix_too(rank):
    root = np.random.default_rng(rank).normal(size=(6, rank))
    lower = np.full((8, 8), 7.0)
    linalg.cholesky(root @ root.T, lower, 6)
    factor = np.tril(lower[:6, :6])
    np.testing.assert_allclose(factor @ factor.T, root @ root.T, atol=1e-9)
    assert (np.diag(factor) > 0).all() and (lower[np.triu_indices(8, 1)] == 7.0).all()
