"""The node beside other broadcasters on /tf."""

import time

import pytest
from node_rig import TFMessage, TransformStamped

from fpf_attitude.ros.demo.processes import NODE, ros_arguments, running
from fpf_attitude.ros.messages import set_stamp

AS_BASE = {"base_frame": "base_link", "mounting_wxyz": (1, 0, 0, 0), "use_mag": False}


class Broadcast:
    """Another node's transform, a metre from the origin, with the stamps of the IMU."""

    def __init__(self, rig, parent, child):
        self._rig, self._link = rig, TransformStamped(child_frame_id=child)
        self._link.header.frame_id, self._link.transform.translation.x = parent, 1.0
        self.publisher = rig.node.create_publisher(TFMessage, "tf", 100)

    def send(self):
        set_stamp(self._link.header.stamp, self._rig.next_stamp)
        self.publisher.publish(TFMessage(transforms=[self._link]))


def drive(rig, seconds, *others):
    """At about 30 Hz. Gives the node's transforms for each IMU message."""
    rig.heard["tf"].clear()
    end, sent = time.monotonic() + seconds, 0
    while time.monotonic() < end:
        for other in others:
            other.send()
        rig.feed(1, field=None)
        sent += 1
        time.sleep(0.03)
    return sum(not each.transforms[0].transform.translation.x for each in rig.heard["tf"]) / sent


def test_it_never_broadcasts_beside_a_controller_and_resumes_when_that_ends(start):
    rig = start(**AS_BASE)
    controller = Broadcast(rig, "odom", "base_link")
    rig.wait(lambda: controller.publisher.get_subscription_count() == 2)
    rig.report()
    controller.send()
    time.sleep(0.2)
    assert drive(rig, 2, controller) == 0
    assert rig.says("Another node broadcasts 'base_link'")["level"] >= 1

    time.sleep(4.5)  # a paused simulator
    assert drive(rig, 1.5) == 0

    rig.node.destroy_publisher(controller.publisher)
    drive(rig, 3)
    assert drive(rig, 1) > 0.9
    rig.report(lambda values: "finding.tf_conflict" not in values)


def test_it_stops_for_an_old_publisher_that_begins_late_and_for_no_other_frame(start):
    rig = start(**AS_BASE)
    wheel, controller = Broadcast(rig, "base_link", "wheel"), Broadcast(rig, "map", "/base_link")
    assert drive(rig, 6.5, wheel) > 0.95 and "Another node" not in rig.log
    drive(rig, 3.5, wheel, controller)
    assert drive(rig, 1, wheel, controller) == 0


def test_of_two_such_nodes_one_keeps_the_frame(start):
    rig = start(**AS_BASE)
    remaps = ("-r", f"__ns:={rig.namespace}", "-r", "/tf:=tf", "-r", "imu/data:=twin", "-r", "__node:=twin")
    with running([*NODE, *ros_arguments(AS_BASE, *remaps)]):
        rig.wait(lambda: drive(rig, 0.5) > 1.5 or rig.node.count_publishers(f"{rig.namespace}/tf") == 2, 180)
        drive(rig, 4)
        rig.wait(lambda: drive(rig, 4.5) == pytest.approx(1, abs=0.03), 90)
