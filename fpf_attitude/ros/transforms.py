"""/tf and /tf_static, with as much of tf2 as is installed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile

from fpf_attitude.ros.messages import wxyz_of
from fpf_attitude.ros.topics import QUEUE_DEPTH
from fpf_attitude.static_frames import StaticFrames

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

HAS_TF = TFMessage is not None


def follow_static_frames(node: Any, on_change: Callable[[], None]) -> StaticFrames:
    """A tree that keeps up with /tf_static."""
    tree = StaticFrames()

    def add(message: Any) -> None:
        for link in message.transforms:
            w, x, y, z = wxyz_of(link.transform.rotation)
            tree.add(link.header.frame_id, link.child_frame_id, (x, y, z, w))
        on_change()

    if HAS_TF:
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf_static", add, latched)
    return tree


def create_broadcaster(node: Any) -> Callable[[TransformStamped], None]:
    try:
        from tf2_ros import TransformBroadcaster
    except ImportError:
        publisher = node.create_publisher(TFMessage, "/tf", QUEUE_DEPTH)
        return lambda transform: publisher.publish(TFMessage(transforms=[transform]))
    return TransformBroadcaster(node, QUEUE_DEPTH).sendTransform
