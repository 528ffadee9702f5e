"""Bags and tables for tests. rosbags serialises the messages, so that our own codec has a witness."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from synthetic import sense, swaying

from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.recordings.bags.messages import typestore

START_NS = 1_700_000_000_123_456_789
STEP_NS = 10_000_000
PLAIN_HEADER = "t,gx,gy,gz,ax,ay,az,mx,my,mz"
SHORT = sense(swaying, 0.6, noisy=True)
LONG = sense(swaying, 20, noisy=True)
FORMS = [
    *((False, "MCAP", compression) for compression in (None, "FILE", "MESSAGE", "STORAGE")),
    *((False, "SQLITE3", compression) for compression in (None, "FILE", "MESSAGE")),
    *((True, "", compression) for compression in (None, "BZ2", "LZ4")),
]


def stamps_of(stream):
    return START_NS + STEP_NS * np.arange(len(stream.t))


def load(path, **options):
    return open_recording(path, ReadOptions(**options)).load()


def assert_holds(chunk, stream, with_mag=True):
    np.testing.assert_allclose(chunk.samples.gyro, stream.gyro, rtol=1e-9)
    np.testing.assert_allclose(chunk.samples.accel, stream.accel, rtol=1e-9)
    np.testing.assert_allclose(chunk.samples.mag, stream.mag if with_mag else np.zeros((0, 3)), rtol=1e-9)


def table_text(header, times, *columns, delimiter=","):
    rows = np.column_stack(columns).tolist()
    lines = (delimiter.join([str(time), *map(repr, row)]) for time, row in zip(times, rows, strict=True))
    return "\n".join([header, *lines]) + "\n"


def plain_text(stream=SHORT, times=None):
    return table_text(
        PLAIN_HEADER, stream.t if times is None else times, stream.gyro, stream.accel, stream.mag
    )


def saved(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


class Messages:
    """Collects (topic, record time, message) and writes them as a bag."""

    def __init__(self, ros1=False):
        self.ros1, self.store, self.rows = ros1, typestore(ros1), []

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, stamp, frame):
        time = self.make("builtin_interfaces/Time", *divmod(int(stamp), 10**9))
        return self.make("std_msgs/Header", *[7] * self.ros1, time, frame)

    def vector(self, xyz=(0.0, 0.0, 0.0)):
        return self.make("geometry_msgs/Vector3", *xyz)

    def quaternion(self, xyzw):
        return self.make("geometry_msgs/Quaternion", *xyzw)

    def imu(self, stamp, gyro, accel, xyzw=(0, 0, 0, 1), frame="imu_link"):
        readings = self.vector(gyro), np.diag([1.0, 2.0, 3.0]).ravel(), self.vector(accel), np.zeros(9)
        return self.make(
            "sensor_msgs/Imu", self.header(stamp, frame), self.quaternion(xyzw), np.zeros(9), *readings
        )

    def transforms(self, stamp, parent, child, xyzw, xyz=(0.0, 0.0, 0.0)):
        transform = self.make("geometry_msgs/Transform", self.vector(xyz), self.quaternion(xyzw))
        stamped = self.make("geometry_msgs/TransformStamped", self.header(stamp, parent), child, transform)
        return self.make("tf2_msgs/TFMessage", [stamped])

    def attitude(self, kind, stamp, xyzw, child="imu_link"):
        if kind == "imu":
            return self.imu(stamp, (0, 0, 0), (0, 0, 9.8), xyzw)
        if kind == "tf":
            return self.transforms(stamp, "world", child, xyzw)
        header, point = self.header(stamp, "world"), self.make("geometry_msgs/Point", 1.0, 2.0, 3.0)
        pose = self.make("geometry_msgs/Pose", point, self.quaternion(xyzw))
        if kind == "pose":
            return self.make("geometry_msgs/PoseStamped", header, pose)
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        if kind == "pose_covariance":
            return self.make("geometry_msgs/PoseWithCovarianceStamped", header, pose)
        twist = self.make("geometry_msgs/Twist", self.vector(), self.vector())
        twist = self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        return self.make("nav_msgs/Odometry", header, child, pose, twist)

    def twist(self, kind, stamp, linear, variance=0.0, frame="base_link"):
        """`kind` is TwistStamped, TwistWithCovarianceStamped or Odometry."""
        twist = self.make("geometry_msgs/Twist", self.vector(linear), self.vector((0, 0, 0.5)))
        if kind != "TwistStamped":
            twist = self.make("geometry_msgs/TwistWithCovariance", twist, variance * np.eye(6).ravel())
        if kind != "Odometry":
            return self.make(f"geometry_msgs/{kind}", self.header(stamp, frame), twist)
        odometry = self.attitude("odometry", stamp, (0, 0, 0, 1), frame)
        odometry.twist = twist
        return odometry

    def fix(self, stamp, position, status=0, variances=(1.0, 4.0, 9.0), known=2, frame="gps"):
        status, covariance = self.make("sensor_msgs/NavSatStatus", status, 1), np.diag(variances).ravel()
        return self.make(
            "sensor_msgs/NavSatFix", self.header(stamp, frame), status, *position, covariance, known
        )

    def add(self, topic, time, message):
        self.rows.append((topic, int(time), message))
        return self

    def add_sensors(self, stream, imu="/imu/data_raw", mag="/imu/mag", mag_frame="imu_link", stamped=True):
        for row, time in enumerate(stamps_of(stream)):
            if mag:
                header, field = self.header(time * stamped, mag_frame), self.vector(stream.mag[row])
                self.add(mag, time + 1000, self.make("sensor_msgs/MagneticField", header, field, np.zeros(9)))
            self.add(imu, time + 2000, self.imu(time * stamped, stream.gyro[row], stream.accel[row]))
        return self

    def add_attitudes(self, topic, kind, stamps, rotations, child="imu_link"):
        for stamp, xyzw in zip(stamps, rotations.as_quat(), strict=True):
            self.add(topic, stamp, self.attitude(kind, stamp, xyzw, child))
        return self

    def serialised(self):
        serialise = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        for topic, time, message in sorted(self.rows, key=lambda row: row[1]):
            yield topic, message.__msgtype__, time, bytes(serialise(message, message.__msgtype__))

    def write(self, path, storage="MCAP", compression=None):
        """A ROS 2 bag folder, or a ROS 1 file."""
        if self.ros1:
            writer = rosbag1.Writer(path)
            writer.chunk_threshold = 4000
            if compression:
                writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for topic, kind, time, payload in self.serialised():
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(connections[topic], time, payload)
        return path


def storage_file(bag):
    return bag if bag.is_file() else next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def read_with_rosbags(path):
    by_topic = {}
    with AnyReader([path]) as reader:
        for connection, _, payload in reader.messages():
            by_topic.setdefault(connection.topic, []).append(reader.deserialize(payload, connection.msgtype))
    return by_topic
