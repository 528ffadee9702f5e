import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.frames.static import StaticFrames
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings, sort_parameters

ATTITUDES = Rotation.random(20, random_state=1)
QUAT_WXYZ = np.roll(ATTITUDES.as_quat(), 1, axis=1)
MOUNTING = Rotation.from_euler("xyz", [2.0, -0.4, 1.0])
FROM_ENU = {
    "enu": np.eye(3),
    "nwu": np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
    "ned": np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
}


def frames(links=(), imu_frame="imu", use_mag=True, **node):
    tree = StaticFrames()
    for parent, child in links:
        tree.add(parent, child, MOUNTING.as_quat())
    return OutputFrames(NodeSettings(**node), Settings(use_mag=use_mag), tree, imu_frame)


@pytest.mark.parametrize("world", FROM_ENU)
def test_attitude_and_covariance_follow_world_yaw_and_mounting(world):
    output = frames([("base", "imu")], world_frame=world, yaw_offset=0.5, base_frame="base")
    turn = Rotation.from_euler("z", 0.5).as_matrix() @ FROM_ENU[world]
    published = output.orientation_xyzw(QUAT_WXYZ)
    expected = turn @ ATTITUDES.as_matrix() @ MOUNTING.inv().as_matrix()
    np.testing.assert_allclose(Rotation.from_quat(published).as_matrix(), expected, atol=1e-12)
    np.testing.assert_allclose(output.orientation_xyzw(QUAT_WXYZ[3]), published[3], atol=1e-15)

    errors = np.random.default_rng(0).normal(size=(50, 3)) * [1, 2, 3]
    np.testing.assert_allclose(output.covariance(np.cov(errors.T)), np.cov(turn @ errors.T), atol=1e-12)
    np.testing.assert_allclose(output.body_vector(errors), MOUNTING.apply(errors), atol=1e-12)


def test_the_drivers_covariances_follow_their_readings():
    tree = StaticFrames()
    tree.add("base", "imu", MOUNTING.as_quat())
    settings = Settings(gyro_unit="deg/s", accel_axes="y,-z,x")
    output = OutputFrames(NodeSettings(base_frame="base"), settings, tree, "imu")
    raw = np.random.default_rng(0).normal(size=(50, 3)) * [1, 2, 3]
    for sensor, in_imu in (("gyro", np.radians(raw)), ("accel", raw[:, [1, 2, 0]] * [1, -1, 1])):
        published = output.reading_covariance(sensor, np.cov(raw.T).ravel())
        np.testing.assert_allclose(published, np.cov(MOUNTING.apply(in_imu).T).ravel(), atol=1e-12)
    absent = np.array([-1.0] + [0.0] * 8)
    assert np.array_equal(output.reading_covariance("gyro", absent), absent)


def test_defaults_change_nothing_but_the_order():
    assert np.array_equal(frames().orientation_xyzw(QUAT_WXYZ), ATTITUDES.as_quat())


@pytest.mark.parametrize("world", FROM_ENU)
def test_yaw_starts_at_zero_without_a_magnetometer(world):
    published = frames(world_frame=world, use_mag=False).orientation_xyzw(np.array([1.0, 0, 0, 0]))
    np.testing.assert_allclose(Rotation.from_quat(published).apply([1, 0, 0]), [1, 0, 0], atol=1e-12)


def test_removing_gravity_leaves_the_motion():
    measured = ATTITUDES.inv().apply([0, 0, 9.80665]) + np.array([1.0, 2.0, 3.0])
    left = frames(remove_gravity_vector=True, world_frame="ned").acceleration(measured, QUAT_WXYZ)
    np.testing.assert_allclose(left, np.tile([1.0, 2.0, 3.0], (20, 1)), atol=1e-12)


@pytest.mark.parametrize(
    ("links", "node", "transform", "says"),
    [
        ([], {}, ("odom", "imu"), False),
        ([("base", "imu")], {}, ("odom", "imu_attitude"), True),
        ([("base", "imu"), ("base", "imu_attitude")], {}, ("odom", "imu_attitude_attitude"), True),
        ([("base", "imu")], {"base_frame": "base"}, ("odom", "base"), False),
        ([("foot", "base"), ("base", "imu")], {"base_frame": "base"}, ("odom", "base_attitude"), True),
        ([], {"base_frame": "base"}, ("odom", "imu_attitude"), True),
        ([("base", "imu")], {"reverse_tf": True}, ("imu", "odom"), False),
        ([("map", "odom")], {"reverse_tf": True}, ("imu", "odom_attitude"), True),
        ([("imu", "odom")], {}, ("odom", "imu_attitude"), True),
        ([], {"fixed_frame": "/imu"}, ("imu", "imu_attitude"), True),
        ([("a", "odom"), ("odom", "a")], {}, ("odom", "imu"), False),
    ],
)
def test_the_transform_never_breaks_the_tree(links, node, transform, says):
    output = frames(links, **node)
    assert (output.tf_parent, output.tf_child) == transform
    assert bool(output.notices) == says


def test_the_field_is_turned_through_a_common_ancestor():
    output = frames([("base", "imu"), ("base", "mast"), ("/mast", "/compass")])
    np.testing.assert_allclose(output.mag_to_imu("compass"), MOUNTING.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(output.mag_to_imu(""), np.eye(3), atol=1e-12)
    assert output.mag_to_imu("elsewhere") is None


@pytest.mark.parametrize("quat_xyzw", [(0, 0, 0, 0), (math.nan, 0, 0, 1), (math.inf, 0, 0, 1)])
def test_a_malformed_static_transform_is_ignored(quat_xyzw):
    tree = StaticFrames()
    tree.add("base", "imu", quat_xyzw)
    assert tree.rotation("base", "imu") is None


def test_parameters_are_shared_out():
    given = {"seed": 3, "world_frame": "ned", "gain": 0.1, "zeta": 0, "use_magg": False, "use_sim_time": True}
    parameters = sort_parameters(given)
    assert parameters.estimator == {"seed": 3}
    assert parameters.node == NodeSettings(world_frame="ned")
    assert len(parameters.notices) == 1 and parameters.notices[0].startswith("gain, zeta:")
    assert parameters.unknown == ["unknown setting 'use_magg'; did you mean 'use_mag'?"]
    with pytest.raises(InputError, match="fixed_frame must name a frame"):
        sort_parameters({"fixed_frame": "/"})


@pytest.mark.parametrize("by_tf", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_with_no_heading_source_the_base_starts_at_yaw_0(seed, by_tf):
    mounting, first = Rotation.random(2, seed)
    tree, wxyz = StaticFrames(), np.roll(mounting.as_quat(), 1)
    tree.add("base", "imu" if by_tf else "camera", mounting.as_quat())
    settings = Settings(use_mag=False, **{} if by_tf else {"mounting_wxyz": tuple(wxyz)})
    output = OutputFrames(NodeSettings(base_frame="base"), settings, tree, "imu", has_mounting=not by_tf)
    output.start_at(np.roll(first.as_quat(), 1))
    later = Rotation.from_euler("z", 0.4) * first
    published = Rotation.from_quat(output.orientation_xyzw(np.roll(later.as_quat(), 1)))
    expected = [*(first * mounting.inv()).as_euler("xyz")[:2], 0.4]
    np.testing.assert_allclose(published.as_euler("xyz"), expected, atol=1e-9)
    assert (output.notices, output.tf_child) == ([], "base")


def test_a_known_north_is_not_moved_to_the_start():
    output = frames([("base", "imu")], base_frame="base")
    before = output.orientation_xyzw(QUAT_WXYZ)
    output.start_at(QUAT_WXYZ[0])
    np.testing.assert_array_equal(output.orientation_xyzw(QUAT_WXYZ), before)


@pytest.mark.parametrize("seed", range(5))
def test_a_frame_s_origin_in_another_branch(seed):
    turns, shifts, tree = (
        Rotation.random(3, seed),
        np.random.default_rng(seed).normal(size=(3, 3)),
        StaticFrames(),
    )
    for index, link in enumerate([("base", "imu"), ("base", "mast"), ("mast", "gps")]):
        tree.add(*link, turns[index].as_quat(), shifts[index])
    expected = turns[0].inv().apply(shifts[1] + turns[1].apply(shifts[2]) - shifts[0])
    np.testing.assert_allclose(tree.origin("imu", "gps"), expected, atol=1e-12)
    assert tree.origin("imu", "camera") is None
