"""Publishing sensor readings as a driver would."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from rclpy.exceptions import InvalidNamespaceException
from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.recording import Chunk, is_timed, to_nanoseconds
from fpf_attitude.ros import topics
from fpf_attitude.ros.demo.aid_publisher import AidPublisher, Vehicle
from fpf_attitude.ros.messages import set_stamp, set_xyz
from fpf_attitude.ros.session import ros_session
from fpf_attitude.stream.samples import Aid, Aids

MATCHING_TIME = 1.5  # s for a subscriber that we have discovered to discover us in turn, with one retry
_DELIVERY_TIME = 0.5  # s
_LONGEST_PAUSE = 5.0  # s; a longer step is a jump of the clock, and is not waited for
_LONGEST_CATCH_UP = 0.1  # s; after a longer stall, a burst would overflow the subscribers' queues

_log = logging.getLogger("fpf_attitude")


class SensorPublisher:
    def __init__(self, node: Any, frame_id: str) -> None:
        self._imu, self._mag = Imu(), MagneticField()
        self._imu.header.frame_id = self._mag.header.frame_id = frame_id
        self._imu.orientation_covariance[0] = -1.0  # holds no orientation
        self._imu_publisher = node.create_publisher(Imu, topics.IMU_INPUT, topics.QUEUE_DEPTH)
        self._mag_publisher = node.create_publisher(MagneticField, topics.MAG_INPUT, topics.QUEUE_DEPTH)

    def has_subscriber(self) -> bool:
        return bool(self._imu_publisher.get_subscription_count())

    def publish_imu(
        self, stamp_ns: int, gyro: Sequence[float], accel: Sequence[float], covariances: Any = None
    ) -> None:
        imu = self._imu
        set_stamp(imu.header.stamp, stamp_ns)
        set_xyz(imu.angular_velocity, gyro)
        set_xyz(imu.linear_acceleration, accel)
        if covariances is not None:
            imu.angular_velocity_covariance[:], imu.linear_acceleration_covariance[:] = covariances
        self._imu_publisher.publish(imu)

    def publish_mag(self, stamp_ns: int, field: Sequence[float]) -> None:
        set_stamp(self._mag.header.stamp, stamp_ns)
        set_xyz(self._mag.magnetic_field, field)
        self._mag_publisher.publish(self._mag)


def play(
    chunks: Iterable[Chunk], frame_id: str, vehicle: Vehicle, namespace: str, speed: float, wait: float
) -> Iterator[None]:
    """Publish the chunks in their own order and time. Yields after each IMU message."""
    with ros_session():
        try:
            node = Node("fpf_attitude_player", namespace=namespace, start_parameter_services=False)
        except InvalidNamespaceException:
            raise InputError(f"{namespace!r} is not a ROS namespace; try one like /robot1") from None
        aids = AidPublisher(node, vehicle, frame_id)
        publisher = SensorPublisher(node, frame_id)
        _wait_for_subscriber(publisher, node.resolve_topic_name(topics.IMU_INPUT), wait)
        pace = _Pace(speed)
        for chunk in chunks:
            yield from _publish_chunk(publisher, aids, chunk, pace)
        time.sleep(_DELIVERY_TIME)  # a publisher that ends takes its undelivered messages with it
        node.destroy_node()


def _wait_for_subscriber(publisher: SensorPublisher, topic: str, wait: float) -> None:
    start, said = time.monotonic(), False
    while not publisher.has_subscriber():
        waited = time.monotonic() - start
        if waited >= wait:
            _log.warning("nothing subscribes to %s; playing all the same", topic)
            return
        if waited > 2.0 and not said:
            _log.info("waiting up to %g s for a subscriber to %s, such as fpf_node", wait, topic)
            said = True
        time.sleep(0.05)
    time.sleep(MATCHING_TIME)


class _Pace:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._due = 0.0
        self._previous_ns: int | None = None

    def wait_for(self, time_ns: int) -> None:
        step = 0.0 if self._previous_ns is None else (time_ns - self._previous_ns) * 1e-9
        self._previous_ns = time_ns
        if 0 < step <= _LONGEST_PAUSE:
            self._due += step / self._speed
        now = time.monotonic()
        self._due = max(self._due, now - _LONGEST_CATCH_UP)
        if self._due > now:
            time.sleep(self._due - now)


def _publish_chunk(
    publisher: SensorPublisher, aid_publisher: AidPublisher, chunk: Chunk, pace: _Pace
) -> Iterator[None]:
    samples, rows = chunk.samples, len(chunk.stamps_ns)
    aids = samples.aids or Aids.from_columns(np.empty(0), {})
    aid_stamps_ns = to_nanoseconds(aids.t)
    for stamps_ns in (chunk.stamps_ns, chunk.mag_stamps_ns, aid_stamps_ns):
        if np.any(np.abs(stamps_ns // 10**9) >= 2**31):
            raise InputError(
                "the recording has stamps beyond the year 2038, which ROS 2 cannot hold; check --time-unit"
            )
    times_ns = chunk.stamps_ns if chunk.arrival_ns is None else chunk.arrival_ns
    first_field = np.searchsorted(samples.mag_before, np.arange(rows + 2))
    first_aid = np.searchsorted(aids.before, np.arange(rows + 2))
    timed = is_timed(chunk.stamps_ns, samples.t)  # a stamp of 0 would send the node's clock back
    field_is_timed = is_timed(chunk.mag_stamps_ns, samples.mag_t)
    for row in range(rows + 1):  # the last round sends what follows the last row
        if row < rows and timed[row]:
            pace.wait_for(int(times_ns[row]))
        for index in range(first_field[row], first_field[row + 1]):
            if field_is_timed[index]:
                publisher.publish_mag(int(chunk.mag_stamps_ns[index]), samples.mag[index].tolist())
        for index in range(first_aid[row], first_aid[row + 1]):
            kind, value = Aid(aids.kind[index]), aids.value[index].tolist()
            aid_publisher.publish(kind, int(aid_stamps_ns[index]), value, aids.stddev[index])
        if row < rows and timed[row]:
            covariances = None if chunk.reading_covariances is None else chunk.reading_covariances[row]
            gyro, accel = samples.gyro[row].tolist(), samples.accel[row].tolist()
            publisher.publish_imu(int(chunk.stamps_ns[row]), gyro, accel, covariances)
            yield
