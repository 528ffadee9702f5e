"""The yardstick for node_cost.py: an ordinary rclpy node with fpf_node's topics, which computes nothing."""

import contextlib

import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage

from fpf_attitude.ros import topics


class Relay(Node):
    def __init__(self) -> None:
        super().__init__("relay")
        self.imu = self.create_publisher(Imu, topics.IMU_OUTPUT, topics.QUEUE_DEPTH)
        self.pose = self.create_publisher(PoseStamped, topics.POSE, topics.QUEUE_DEPTH)
        self.uncertain = self.create_publisher(
            PoseWithCovarianceStamped, topics.POSE_COVARIANCE, topics.QUEUE_DEPTH
        )
        self.tf = self.create_publisher(TFMessage, "/tf", topics.QUEUE_DEPTH)
        qos = QoSProfile(depth=topics.QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(MagneticField, topics.MAG_INPUT, lambda message: None, qos)
        self.create_subscription(Imu, topics.IMU_INPUT, self.relay, qos)

    def relay(self, message: Imu) -> None:
        self.imu.publish(message)
        self.tf.publish(TFMessage(transforms=[TransformStamped(header=message.header)]))
        self.pose.publish(PoseStamped(header=message.header))
        self.uncertain.publish(PoseWithCovarianceStamped(header=message.header))


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Relay())
