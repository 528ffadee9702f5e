"""What the node publishes, and in which frames."""

import numpy as np
import pytest
from node_rig import FIELD, GRAVITY, degrees_between, rotation_of, stamps_of
from scipy.spatial.transform import Rotation

from fpf_attitude import estimate
from fpf_attitude.ros.messages import wxyz_of, xyz_of

TILTED = Rotation.from_euler("xyz", [25, -40, 130], degrees=True)
MOUNTING = Rotation.from_euler("xyz", [180, 10, 90], degrees=True)
FACING_NORTH = (20e-6, 0, -40e-6)


def test_every_message_is_answered_at_its_stamp_on_every_topic(rig):
    first = rig.next_stamp
    last = rig.feed(50, field=FACING_NORTH)
    assert stamps_of(rig.heard["imu/data"]) == list(range(first, rig.next_stamp, 10_000_000))
    assert degrees_between(last.orientation, Rotation.from_euler("z", 90, degrees=True)) < 0.5
    assert last.header.frame_id == "imu"
    rig.assert_outputs_agree("odom", "imu")


def test_imu_data_has_the_unbiased_rate_and_the_filters_covariance(rig):
    bias = (0.01, -0.02, 0.005)
    last = rig.feed(500, gyro=bias)
    expected = estimate(np.arange(500) / 100, *(np.tile(each, (500, 1)) for each in (bias, GRAVITY, FIELD)))
    assert np.linalg.norm(xyz_of(last.angular_velocity)) < 0.1 * np.linalg.norm(bias)
    np.testing.assert_allclose(xyz_of(last.linear_acceleration), expected.acceleration[-1], atol=1e-6)
    assert np.array_equal(last.angular_velocity_covariance, np.diag([1, 2, 3]).ravel())
    np.testing.assert_allclose(last.orientation_covariance[::4], np.diag(expected.covariance[-1]), rtol=0.1)

    report = rig.report(lambda values: values["at_rest"] == "true")
    assert report["name"] == f"{rig.namespace[1:]}/fpf_attitude: attitude"
    assert float(report["imu_rate"]) == pytest.approx(100, rel=0.02)
    assert float(report["gyro_bias_y_deg_s"]) == pytest.approx(np.degrees(bias[1]), rel=0.1)
    heading_stddev = np.degrees(np.sqrt(last.orientation_covariance[8]))
    assert float(report["heading_stddev_deg"]) == pytest.approx(heading_stddev, rel=0.1)


@pytest.mark.parametrize("angles", [(180, 0, 0), (0, 90, 0)], ids=["upside down", "pitched 90"])
def test_the_first_output_is_right_after_a_reset(rig, angles):
    rig.feed(20, TILTED)
    rig.reset()
    attitude = Rotation.from_euler("xyz", angles, degrees=True)
    assert degrees_between(rig.feed(1, attitude).orientation, attitude) < 0.5


@pytest.mark.parametrize(("given", "published"), [("", "imu_link"), ("/imu", "imu")])
def test_frame_ids_are_cleaned(rig, given, published):
    assert rig.feed(3, frame=given).header.frame_id == published
    rig.assert_outputs_agree("odom", published)


def test_madgwicks_parameters_apply_to_every_output(start):
    rig = start(
        world_frame="nwu",
        fixed_frame="map",
        reverse_tf=True,
        remove_gravity_vector=True,
        publish_debug_topics=True,
        orientation_stddev=0.5,
        declination=0,  # an integer, as people write it
        mag_bias_x=5e-6,
        gain=0.1,
        zeta=0.0,
    )
    from geometry_msgs.msg import Vector3Stamped

    rig.listen(Vector3Stamped, "imu/rpy/filtered")
    rig.says("gain, zeta: other filters' tuning does not apply")
    field = np.add(FACING_NORTH, (5e-6, 0, 0))
    last = rig.feed(5, field=field)
    assert degrees_between(last.orientation, Rotation.identity()) < 0.5
    assert np.linalg.norm(xyz_of(last.linear_acceleration)) < 0.05
    assert np.array_equal(last.orientation_covariance, 0.25 * np.eye(3).ravel())

    assert rig.set_parameter("yaw_offset", 0.5).successful
    assert rig.set_parameter("declination", 0.2).successful
    assert degrees_between(rig.feed(5, field=field).orientation, Rotation.from_euler("z", 0.3)) < 0.5
    rig.assert_outputs_agree("imu", "map", reverse=True)

    rig.reset()
    last = rig.feed(1, TILTED)
    angles = xyz_of(rig.answers(1, "imu/rpy/filtered")[0].vector)
    np.testing.assert_allclose(angles, rotation_of(last.orientation).as_euler("xyz"), atol=1e-9)


def test_a_frame_with_a_static_parent_never_gets_a_second(start):
    rig = start(mounts=[("base_link", "imu", MOUNTING), ("base_link", "compass", TILTED)])
    imu_to_compass = TILTED.inv() * MOUNTING
    last = rig.feed(20, field=imu_to_compass.apply(FIELD), mag_frame="compass")
    rig.assert_outputs_agree("odom", "imu_attitude")
    assert degrees_between(last.orientation, Rotation.identity()) < 0.5, "the field was not turned"
    assert "finding.mag_frame" not in rig.says("'imu_attitude' is broadcast instead")

    rig.feed(300, mag_frame="loose")
    rig.says("does not join the magnetometer's frame 'loose' to 'imu'")


def test_tf_waits_for_a_static_publisher_that_is_slow_to_deliver(start):
    rig = start()
    publisher = rig.static_publisher()
    rig.wait(publisher.get_subscription_count)
    rig.report()
    rig.feed(5)
    rig.mount("base_link", "imu", MOUNTING, publisher)
    rig.says("'imu_attitude' is broadcast instead")
    rig.feed(5)
    assert [link.child_frame_id for link in rig.transforms(5)] == ["imu_attitude"] * 5


def test_base_frame_gives_the_bases_attitude_once_the_mounting_is_known(start):
    rig = start(base_frame="base_link", world_frame="ned")
    enu_to_ned = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    assert degrees_between(rig.feed(5, TILTED * MOUNTING).orientation, enu_to_ned * TILTED * MOUNTING) < 0.5
    rig.assert_outputs_agree("odom", "imu_attitude")
    rig.says("does not join base_frame 'base_link' to 'imu'")

    rig.mount("base_link", "imu", MOUNTING)
    rig.report(lambda values: "finding.frames" not in values)
    rig.reset()
    last = rig.feed(5, TILTED * MOUNTING)
    assert last.header.frame_id == "base_link"
    assert degrees_between(last.orientation, enu_to_ned * TILTED) < 0.5
    np.testing.assert_allclose(xyz_of(last.linear_acceleration), TILTED.inv().apply(GRAVITY), atol=1e-9)
    rig.assert_outputs_agree("odom", "base_link")


def test_the_declination_turns_towards_true_north_in_ned(start):
    east_of_north = Rotation.from_euler("z", -0.2)
    rig = start(world_frame="ned", declination=0.2)
    last = rig.feed(5, field=east_of_north.apply(FACING_NORTH))
    assert degrees_between(last.orientation, Rotation.from_euler("x", np.pi)) < 0.5


def test_a_mounting_that_turns_nothing_counts_once_it_is_set(start):
    rig = start(base_frame="base_link", mounting_wxyz=(1, 0, 0, 0))
    assert rig.feed(5).header.frame_id == "base_link"
    rig.assert_outputs_agree("odom", "base_link")
    assert "finding.frames" not in rig.report(lambda values: values["imu_samples"] == "5")

    rig = start(base_frame="base_link")
    assert rig.feed(5).header.frame_id == "imu"
    rig.says("set mounting_wxyz")
    assert rig.set_parameter("mounting_wxyz", [1.0, 0.0, 0.0, 0.0]).successful
    assert rig.feed(5).header.frame_id == "base_link"


def test_qos_overrides_reach_inputs_and_outputs(start, tmp_path):
    from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

    file = tmp_path / "qos.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    qos_overrides:\n"
        "      /qos/pose: {publisher: {reliability: best_effort, durability: transient_local}}\n"
        "      /qos/mag: {subscription: {reliability: reliable}}\n"
        "      /elsewhere: {publisher: {depth: 1}}\n"
    )
    rig = start("--params-file", str(file), "-r", "imu/pose:=/qos/pose", "-r", "imu/mag:=/qos/mag")
    (output,) = rig.wait(lambda: rig.node.get_publishers_info_by_topic("/qos/pose"))
    assert output.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert output.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    (field,) = rig.wait(lambda: rig.node.get_subscriptions_info_by_topic("/qos/mag"))
    assert field.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert "/qos/" not in rig.says("qos_overrides./elsewhere.publisher.depth")["finding.qos_unused"]


def test_output_rate_thins_every_topic_and_fuses_every_sample(start):
    rig = start(output_rate=100.0, use_mag=False)
    rig.send(field=None)
    rig.answers(1)
    rig.reset()
    t = np.arange(301) / 1000
    gyro, accel = np.outer(1 + np.cos(2 * np.pi * 100 * t), [0, 0, 0.5]), np.tile([0, 0, 9.81], (len(t), 1))
    for row in range(len(t)):
        rig.send(gyro[row], accel[row], None, stamp=10**9 + row * 10**6)
    answers = rig.answers(31)
    assert stamps_of(answers) == [10**9 + row * 10**7 for row in range(31)]
    rig.assert_outputs_agree("odom", "imu")
    expected = estimate(1 + t, gyro, accel).quat_wxyz[::10]
    np.testing.assert_allclose([wxyz_of(each.orientation) for each in answers], expected, atol=1e-9)
    assert answers[-1].angular_velocity.z == pytest.approx(0.5, abs=0.01)


def test_the_papers_model_runs_its_gain_live(start):
    rig = start(model="ideal", filter="fpf_kernel", particles=50)
    last = rig.feed(200, TILTED)
    assert degrees_between(last.orientation, TILTED) < 2
    readings = (np.tile(TILTED.inv().apply(each), (200, 1)) for each in ((0, 0, 0), GRAVITY, FIELD))
    expected = estimate(np.arange(200) / 100, *readings, "fpf_kernel", model="ideal", particles=50)
    np.testing.assert_allclose(last.orientation_covariance, expected.covariance[-1].ravel(), atol=1e-3)
    assert rig.report()["filter"] == "fpf_kernel"
