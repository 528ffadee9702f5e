"""Faults in the node's surroundings, and that the estimator's findings reach the user."""

import contextlib
import math
import signal
import time

import numpy as np
import pytest
from node_rig import FIELD, GRAVITY, Imu, QoSProfile, degrees_between, rotation_of, stamps_of
from scipy.spatial.transform import Rotation

from fpf_attitude import estimate
from fpf_attitude.ros.demo.processes import NODE
from fpf_attitude.ros.messages import set_stamp, wxyz_of, xyz_of

WARN, ERROR = 1, 2

# Holds only the node's own thread. SIGSTOP would halt DDS too, whose transport may then drop everything.
STALL_ON_SIGNAL = """
import signal, time
released = []
def hold(*_):
    print("stalled", flush=True)
    while not released:
        time.sleep(0.01)
signal.signal(signal.SIGUSR1, hold)
signal.signal(signal.SIGUSR2, lambda *_: released.append(True))
"""


@pytest.fixture
def stallable(start):
    python, flag, code = NODE
    rig = start(command=(python, flag, STALL_ON_SIGNAL + code))
    rig.feed(5)
    rig.report(lambda values: values["mag_samples"] != "0")  # so both inputs are connected
    rig.reset()
    return rig


@contextlib.contextmanager
def stalled(rig):
    rig.process.send_signal(signal.SIGUSR1)
    try:
        rig.wait(lambda: "stalled" in rig.log)
        yield
    finally:
        rig.process.send_signal(signal.SIGUSR2)


def test_silence_and_a_misspelt_parameter_are_told_even_with_a_stopped_clock(start):
    rig = start(use_magg=False, use_sim_time=True)
    rig.node.create_publisher(Imu, "driver/imu", 1)
    assert rig.says("unknown setting 'use_magg'; did you mean 'use_mag'?")["level"] >= WARN
    report = rig.says(f"No IMU messages on {rig.namespace}/imu/data_raw")
    assert report["level"] == ERROR
    assert f"{rig.namespace}/driver/imu" in report["message"]
    assert f"{rig.namespace}/imu/data," not in report["message"].replace(";", ",")

    rig.feed(5)
    rig.report(lambda values: "finding.no_imu" not in values)


def test_frozen_stamps_give_way_to_the_simulated_clock(start):
    from rosgraph_msgs.msg import Clock

    rig = start("-r", "/clock:=clock", use_sim_time=True)
    clock = rig.node.create_publisher(Clock, "clock", 10)
    rig.wait(clock.get_subscription_count)
    rig.report()
    for step in range(151):
        tick = Clock()
        tick.clock.sec, tick.clock.nanosec = divmod(50 * 10**9 + step * 10**7, 10**9)
        clock.publish(tick)
        last = rig.feed(1, gyro=(0, 0, 1), field=None, stamp=0)
    assert rotation_of(last.orientation).as_rotvec()[2] == pytest.approx(1.5, abs=0.1)
    rig.says("arrival")
    assert stamps_of(rig.heard["diagnostics"])[-1] == 51_500_000_000


def test_a_best_effort_publisher_is_heard_and_a_late_magnetometer_taken(start):
    from rclpy.qos import ReliabilityPolicy

    rig = start(input_qos=QoSProfile(depth=400, reliability=ReliabilityPolicy.BEST_EFFORT))
    early = rig.feed(300, field=None)
    late = rig.feed(500, field=None)
    assert degrees_between(late.orientation, Rotation.identity()) < 0.5
    assert late.orientation_covariance[8] > early.orientation_covariance[8]
    assert rig.says("use_mag")["level"] >= WARN

    turned = Rotation.from_euler("z", 90, degrees=True)
    assert degrees_between(rig.feed(300, turned).orientation, turned) < 3


def test_a_slow_magnetometer_holds_up_no_imu_message(rig):
    before = rig.report()
    for _ in range(5):
        rig.feed(1)
        rig.feed(39, field=None)
    rig.assert_outputs_agree("odom", "imu")
    after = rig.report(lambda values: int(values["imu_samples"]) == int(before["imu_samples"]) + 200)
    assert int(after["mag_samples"]) == int(before["mag_samples"]) + 5


def test_a_backlog_is_taken_in_its_order_of_arrival(stallable):
    rig = stallable
    t, gyro = np.arange(150) / 50, np.tile((0, 0, 0.5), (150, 1))
    field = Rotation.from_rotvec(1.1 * gyro * t[:, None]).inv().apply(FIELD)
    field[np.arange(150) % 5 != 0] = np.nan
    with stalled(rig):
        for row in range(150):
            rig.send(gyro[row], field=None if row % 5 else field[row], stamp=(row + 1) * 20_000_000)
    expected = estimate(t + 0.02, gyro, np.tile(GRAVITY, (150, 1)), field).quat_wxyz
    np.testing.assert_allclose([wxyz_of(each.orientation) for each in rig.answers(150)], expected, atol=1e-9)


def test_magnetometer_stamps_far_off_are_measured(rig):
    rig.feed(500, mag_lag=12 * 10**9)
    rig.says("12.0 s")


def test_bad_readings_go_out_as_absent_and_are_counted(rig):
    rig.feed(10)
    bad = rig.feed(1, gyro=(math.nan, 0, 0), accel=(0, math.inf, 0), field=(math.nan,) * 3)
    assert degrees_between(bad.orientation, Rotation.identity()) < 0.5
    assert xyz_of(bad.angular_velocity) == xyz_of(bad.linear_acceleration) == (0, 0, 0)
    assert bad.angular_velocity_covariance[0] == bad.linear_acceleration_covariance[0] == -1
    assert rig.feed(1).angular_velocity_covariance[0] == 1
    rig.report(lambda values: values["refused_gyro"] == values["refused_accel"] == "1")


def test_without_gravity_nothing_is_published_and_the_cause_is_told(rig):
    for _ in range(150):
        rig.send(accel=(0.01, 0, -0.02))
    assert rig.says("the driver seems to remove gravity")["level"] == ERROR
    assert not rig.heard["imu/data"] and not rig.heard["tf"]


def test_a_looping_bag_is_answered_alike_both_times(rig):
    first = rig.next_stamp
    for _ in range(2):
        rig.next_stamp = first
        rig.feed(1, gyro=(0, 0, 0.1), field=None)
        rig.feed(199, gyro=(0, 0, 0.5), field=None)
    attitudes = [wxyz_of(each.orientation) for each in rig.heard["imu/data"]]
    np.testing.assert_allclose(attitudes[200:], attitudes[:200], atol=1e-9)
    rig.says("Time jumped back")


def test_after_a_reset_a_later_clock_is_no_leap(rig):
    rig.feed(1, stamp=1)
    rig.reset()
    rig.feed(2)
    rig.assert_outputs_agree("odom", "imu")


def test_one_wild_stamp_is_answered_but_kept_off_tf(rig):
    rig.feed(10)
    wild = rig.next_stamp + 2 * 10**17
    rig.feed(1, stamp=wild)
    rig.feed(10)
    answered = stamps_of(rig.heard["imu/data"])
    assert answered.pop(10) == wild
    assert stamps_of(rig.transforms(20)) == answered


def test_after_a_stall_the_node_is_current_and_reports_the_loss(stallable):
    rig = stallable
    rig.feed(100)
    with stalled(rig):
        for _ in range(1000):
            rig.send(field=None)
    time.sleep(0.5)
    rig.send()
    rig.wait(lambda: stamps_of(rig.heard["imu/data"])[-1] == rig.next_stamp - 10**7)
    rig.send()
    rig.wait(lambda: stamps_of(rig.heard["imu/data"])[-1] == rig.next_stamp - 10**7)
    lost = 1102 - len(rig.heard["imu/data"])
    assert lost > 0
    report = rig.report(lambda values: int(values["imu_samples"]) == 1102 - lost)
    assert int(report["lost_messages"]) == pytest.approx(lost, rel=0.05)
    assert "does not keep up" in rig.log
    assert float(report["lost_samples"]) == pytest.approx(lost, rel=0.05)
    assert np.isfinite(rig.heard["imu/data"][-1].orientation_covariance).all()


def test_a_driver_that_was_launched_twice_is_named_and_nothing_else_is(start):
    rig = start(use_mag=False)
    rig.feed(300, field=None)
    twin = rig.node.create_publisher(Imu, "imu/data_raw", 400)
    rig.report(lambda values: values["imu_publishers"] == "2")
    assert rig.feed(100, field=None) and rig.report()["level"] == 0, "an idle publisher does no harm"
    message, rng = Imu(), np.random.default_rng(0)
    message.header.frame_id, message.linear_acceleration.z = "imu", 9.81
    for _ in range(400):
        set_stamp(message.header.stamp, rig.next_stamp + int(rng.integers(-3, 4)) * 10**6)
        twin.publish(message)
        rig.feed(1, field=None)
    assert rig.says("launched twice")["lost_messages"] == "0"
    rig.node.destroy_publisher(twin)
    rig.report(lambda values: "finding.duplicate_driver" not in values)
    assert rig.log.count("[WARN]") == 1, rig.log


def test_of_two_imus_one_is_followed_until_it_is_gone(rig):
    tilted = Rotation.from_euler("xz", [60, 90], degrees=True)
    second = {"frame": "camera", "accel": tilted.inv().apply(GRAVITY), "field": tilted.inv().apply(FIELD)}
    for _ in range(300):
        last = rig.feed(1)
        rig.send(**second, stamp=rig.next_stamp - 5 * 10**6)
    assert len(rig.heard["imu/data"]) == 300 and degrees_between(last.orientation, Rotation.identity()) < 0.5
    report = rig.report(lambda values: values["imu_samples"] == "300" and "finding.second_sensor" in values)
    assert "imu/data_raw carries two sensors. The one in frame 'imu' is followed" in report["message"]
    assert "'camera' is left out" in report["message"] and "publisher" not in report["message"]

    rig.send(**second, stamp=rig.next_stamp)
    rig.reset()
    rig.send(**second, stamp=rig.next_stamp)
    assert rig.feed(1).header.frame_id == "imu" and len(rig.heard["imu/data"]) == 1

    for _ in range(300):
        rig.send(**second)
    rig.wait(lambda: stamps_of(rig.heard["imu/data"])[-1] == rig.next_stamp - 10**7)
    last = rig.feed(100, **second)
    assert last.header.frame_id == "camera" and degrees_between(last.orientation, tilted) < 0.5


def test_while_the_heading_is_unknown_the_message_says_what_to_do(rig):
    rig.feed(50)
    report = rig.report(lambda values: values["imu_samples"] == "50")
    assert (
        "The heading is unknown: turn through a full circle" in report["message"] and report["level"] == WARN
    )
