"""What the node publishes for RViz."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from node_rig import FIELD, PoseStamped, Trigger, degrees_between, rotation_of, stamps_of
from scipy.spatial.transform import Rotation

from fpf_attitude.ros import topics
from fpf_attitude.ros.demo import ANY_START
from fpf_attitude.ros.demo.processes import SIMULATED_IMU, running
from fpf_attitude.ros.messages import set_stamp, set_xyzw, xyz_of

PoseArray = pytest.importorskip("geometry_msgs.msg").PoseArray
MarkerArray = pytest.importorskip("visualization_msgs.msg").MarkerArray
TILTED = Rotation.from_euler("xyz", [25, -40, 130], degrees=True)
ENU_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def drawn(rig):
    return {each.ns: each for each in rig.heard["imu/markers"][-1].markers if each.action == each.ADD}


def points_of(marker):
    return rotation_of(marker.pose.orientation).apply([xyz_of(point) for point in marker.points])


def picture_after(rig, count, before_each=lambda: None, **details):
    rig.feed(count, TILTED, **details)
    sent_from = rig.next_stamp

    def is_fresh():
        before_each()
        rig.feed(1, TILTED, **details)
        pictures, clouds = rig.heard["imu/markers"], rig.heard["imu/particles"]
        stamps = stamps_of([*(pictures[-1].markers[:1] if pictures else []), *clouds[-1:]])
        return len(stamps) == 2 and stamps[0] == stamps[1] >= sent_from

    rig.wait(is_fresh)
    return drawn(rig)


@pytest.mark.parametrize(("world_frame", "world"), [("enu", Rotation.identity()), ("ned", ENU_TO_NED)])
def test_the_picture_shows_the_estimate_and_names_its_parts(start, world_frame, world):
    rig = start(world_frame=world_frame)
    rig.listen(PoseArray, "imu/particles")
    rig.listen(MarkerArray, "imu/markers")
    rig.wait(lambda: rig.heard["imu/markers"] and any("No IMU" in each.text for each in drawn(rig).values()))
    assert set(drawn(rig)) == {"finding"}

    rig.feed(500, TILTED)
    rig.report(lambda values: "finding.no_imu" not in values)
    markers = picture_after(rig, 1)
    assert len(rig.heard["imu/markers"]) < len(rig.heard["imu/data"]) / 2
    assert degrees_between(markers["body"].pose.orientation, world * TILTED) < 1
    for name, direction in (("gravity", (0, 0, -1)), ("field", FIELD / np.linalg.norm(FIELD))):
        tip = points_of(markers[name])[1]
        np.testing.assert_allclose(tip / np.linalg.norm(tip), world.apply(direction), atol=0.02)
        assert name in markers[f"{name} label"].text
    np.testing.assert_allclose(
        xyz_of(markers["compass N"].pose.position), world.apply([0, 1.22, 0]), atol=1e-9
    )
    cloud = Rotation.concatenate(
        [rotation_of(each.orientation) for each in rig.heard["imu/particles"][-1].poses]
    )
    np.testing.assert_allclose(points_of(markers["particles"]), cloud.apply([1, 0, 0]), atol=1e-9)

    *angles, _, heading = map(float, re.findall(r"-?[\d.]+", markers["state"].text))
    np.testing.assert_allclose(angles, (world * TILTED).as_euler("xyz", degrees=True), atol=1)
    assert heading == pytest.approx(
        np.degrees(rig.heard["imu/data"][-1].orientation_covariance[8] ** 0.5), abs=0.5
    )
    assert np.degrees(np.sqrt(np.mean((cloud * cloud.mean().inv()).magnitude() ** 2))) == pytest.approx(
        heading, rel=0.05
    )
    assert "heading is unknown" in markers["finding"].text and "truth" not in markers

    truth, publisher = PoseStamped(), rig.node.create_publisher(PoseStamped, "ground_truth", 10)
    set_xyzw(truth.pose.orientation, (Rotation.from_euler("z", 30, degrees=True) * TILTED).as_quat().tolist())

    def tell_truth():
        set_stamp(truth.header.stamp, rig.next_stamp)
        publisher.publish(truth)

    rig.wait(lambda: "truth" in picture_after(rig, 1, tell_truth))
    assert (
        degrees_between(drawn(rig)["truth"].pose.orientation, world * rotation_of(truth.pose.orientation))
        < 1e-6
    )
    assert float(re.search(r"[\d.]+", drawn(rig)["truth label"].text)[0]) == pytest.approx(30, abs=1)

    markers = picture_after(rig, 150, field=(60e-6, 60e-6, 0))
    assert "not in use" in markers["field label"].text and "truth" not in markers


def test_the_demo_closes_from_any_attitude_slowly_and_again_after_a_reset(start):
    def spread():
        quats = [rotation_of(each.orientation).as_quat() for each in rig.heard["imu/particles"][-1].poses]
        return np.degrees(np.arccos(Rotation.from_quat(quats).apply([0, 0, 1])[:, 2])).std()

    rig = start(**ANY_START)
    rig.listen(PoseArray, "imu/particles")
    with running([*SIMULATED_IMU, "--ros-args", "-r", f"__ns:={rig.namespace}"]):
        rig.wait(lambda: rig.heard["imu/particles"], seconds=90)
        assert spread() > 30  # 39° for any attitude
        rig.wait(lambda: spread() < 5)
        assert (
            np.median(np.diff(stamps_of(rig.heard["imu/particles"][:20]))) < 5 * 10**7
        )  # of 10⁸ in real time
        rig.heard.clear()
        rig.call(Trigger, "reset", Trigger.Request())
        rig.wait(lambda: any(each.orientation_covariance[0] > 1 for each in rig.heard["imu/data"]))


def test_the_layout_shows_only_topics_that_the_node_has():
    layout = yaml.safe_load((Path(__file__).parents[2] / "config" / "fpf.rviz").read_text())
    shown = {
        each["Topic"]["Value"] for each in layout["Visualization Manager"]["Displays"] if "Topic" in each
    }
    assert topics.MARKERS in shown <= set(topics.OUTPUTS)
