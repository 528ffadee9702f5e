"""The rotation and matrix kernels against SciPy and NumPy, from 1e-9 rad to π."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.maths import linalg, so3, vec3


def rotation_vectors(seed, count=200):
    rng = np.random.default_rng(seed)
    axes = rng.normal(size=(count, 3))
    angles = rng.permutation(
        np.r_[np.geomspace(1e-9, 0.3, count // 2), np.linspace(0.3, 3.14159, count // 2)]
    )
    return axes / np.linalg.norm(axes, axis=1, keepdims=True) * angles[:, None]


def wxyz(rotation):
    return tuple(np.roll(rotation.as_quat(), 1))


def matrix(quat):
    return Rotation.from_quat(np.roll(quat, -1)).as_matrix()


def test_exp_and_log_keep_full_precision():
    for vector in rotation_vectors(0):
        quat = wxyz(Rotation.from_rotvec(vector))
        np.testing.assert_allclose(so3.exp(tuple(vector)), quat, rtol=1e-9, atol=1e-15)
        np.testing.assert_allclose(so3.log(quat), vector, rtol=1e-13)
        np.testing.assert_allclose(so3.log(tuple(np.negative(quat))), vector, rtol=1e-13)


def test_products_and_actions():
    for first, second, vector in zip(*map(rotation_vectors, (1, 2, 3)), strict=True):
        a, b = Rotation.from_rotvec(first), Rotation.from_rotvec(second)
        np.testing.assert_allclose(matrix(so3.multiply(wxyz(a), wxyz(b))), (a * b).as_matrix(), atol=1e-14)
        np.testing.assert_allclose(so3.multiply(wxyz(a), so3.inverse(wxyz(a))), so3.IDENTITY, atol=1e-15)
        np.testing.assert_allclose(so3.rotate(wxyz(a), tuple(vector)), a.apply(vector), atol=1e-14)
        np.testing.assert_allclose(so3.unrotate(wxyz(a), tuple(vector)), a.inv().apply(vector), atol=1e-14)
        np.testing.assert_allclose(so3.matrix(wxyz(a)), a.as_matrix(), atol=1e-14)


def test_modified_rodrigues_parameters():
    for vector in rotation_vectors(4):
        rotation = Rotation.from_rotvec(vector)
        np.testing.assert_allclose(so3.from_mrp(tuple(4 * rotation.as_mrp())), wxyz(rotation), atol=1e-14)


def test_a_rotation_splits_into_a_twist_and_a_tilt():
    for vector in rotation_vectors(6):
        rotation = Rotation.from_rotvec(vector)
        x, y, twist = so3.split(wxyz(rotation))
        rebuilt = Rotation.from_mrp([0, 0, twist / 4]) * Rotation.from_mrp([x / 4, y / 4, 0])
        assert (rebuilt * rotation.inv()).magnitude() < 1e-7


@pytest.mark.parametrize("pairing", ["random", "parallel", "opposite"])
def test_the_shortest_rotation_between_directions(pairing):
    for source, other in np.random.default_rng(5).normal(size=(50, 2, 3)):
        target = {"random": other, "parallel": 2 * source, "opposite": -3 * source}[pairing]
        turn = Rotation.from_matrix(matrix(so3.between(tuple(source), tuple(target))))
        source, target = source / np.linalg.norm(source), target / np.linalg.norm(target)
        np.testing.assert_allclose(turn.apply(source), target, atol=1e-12)
        assert np.cos(turn.magnitude()) == pytest.approx(source @ target)


def test_turns_about_the_vertical():
    for yaw, x, y in np.random.default_rng(6).uniform(-1, 1, (50, 3)) * (3.1, 1, 1):
        heading = Rotation.from_rotvec([0, 0, yaw])
        assert so3.twist(wxyz(heading * Rotation.from_rotvec([x, y, 0]))) == pytest.approx(yaw)
        assert so3.angle_about(vec3.UP, (x, y, 1), tuple(heading.apply([x, y, -2]))) == pytest.approx(yaw)
        assert so3.wrap(yaw + 6 * np.pi) == pytest.approx(yaw)


def test_rotating_a_covariance_in_place():
    root, rotation = np.random.default_rng(7).normal(size=(3, 3)), Rotation.from_rotvec([0.3, -1.2, 2.0])
    covariance = root @ root.T
    expected = rotation.as_matrix() @ covariance @ rotation.as_matrix().T
    so3.rotate_covariance(wxyz(rotation), covariance, covariance)
    np.testing.assert_allclose(covariance, expected)


@pytest.mark.parametrize("size", [1, 3, 9, 14])
def test_cholesky_and_solve(size):
    rng = np.random.default_rng(size)
    root, vector = rng.normal(size=(size, size + 2)), rng.normal(size=size)
    square, lower = root @ root.T, np.zeros((size, size))
    linalg.cholesky(square, lower, size)
    np.testing.assert_allclose(lower, np.linalg.cholesky(square), atol=1e-12)
    expected = np.linalg.solve(square, vector)
    linalg.solve(lower, vector, size)
    np.testing.assert_allclose(vector, expected)


@pytest.mark.parametrize("variances", [(1, 1, 1), (3, 1e-6, 2e-6), (0, 0, 5), (1, 2, 3)])
def test_principal_axes(variances):
    for quat in np.random.default_rng(0).normal(size=(20, 4)):
        turn, diagonal = Rotation.from_quat(quat).as_matrix(), np.zeros((3, 3))
        covariance = turn @ np.diag(variances) @ turn.T
        axes = so3.matrix(so3.principal_axes(covariance, diagonal))
        np.testing.assert_allclose(np.sort(np.diag(diagonal)), np.sort(variances), atol=1e-12)
        np.testing.assert_allclose(axes @ np.diag(np.diag(diagonal)) @ axes.T, covariance, atol=1e-12)
