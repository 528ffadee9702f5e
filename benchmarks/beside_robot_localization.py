"""robot_localization on the drives of positions.py: alone, and behind our node as the launch file has it.

It needs a ROS 2 in which robot_localization and this package are installed. Alone, it gets the wheels and the
raw gyro. For the outages it also gets the fixes in metres and the true first heading, which is the most that
navsat_transform could give it.
"""

from __future__ import annotations

import contextlib
import dataclasses
import subprocess
import time
from pathlib import Path

import click
import numpy as np
import positions
from ament_index_python.packages import get_package_prefix
from nav_msgs.msg import Odometry
from positions import OUTAGE, RECEIVER, Drive, level, yaw_of
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from trials import LEVEL_3_SIGMA, data_option, print_table, result_of

from fpf_attitude.evaluation.metrics import nees
from fpf_attitude.maths import earth
from fpf_attitude.ros.demo.processes import keep_ros_private, running
from fpf_attitude.ros.messages import seconds_of, set_stamp, set_xyz, wxyz_of
from fpf_attitude.ros.session import ros_session
from fpf_attitude.simulation.aids import ORIGIN, in_map

START = 1000.0  # s, as a stamp of 0 means none
CYCLE = 3 * OUTAGE  # s from one outage to the next
MESSAGE_RATE = 400.0  # IMU messages a second, which every node keeps up with
OUTPUTS = ("alone", "with_fixes", "odometry/filtered")


def ekf(name: str, *settings: str) -> list[str]:
    def chosen(*places: int) -> str:
        return str([place in places for place in range(15)]).lower()

    shared = [
        "use_sim_time:=true",
        "two_d_mode:=true",
        "publish_tf:=false",
        "imu0:=imu/data_raw",
        "odom0:=wheels",
    ]
    shared += [
        f"imu0_config:={chosen(11)}",
        f"odom0_config:={chosen(6, 7)}",
        "imu0_queue_size:=400",
        "odom0_queue_size:=400",
    ]
    if settings:
        shared += ["odom1:=fixes", f"odom1_config:={chosen(0, 1)}", *settings]
    remaps = ["-r", f"__node:={name}", "-r", f"odometry/filtered:={name}"]
    words = [word for each in shared for word in ("-p", each)]
    return [
        f"{get_package_prefix('robot_localization')}/lib/robot_localization/ekf_node",
        "--ros-args",
        *remaps,
        *words,
    ]


class Player(Node):
    def __init__(self) -> None:
        super().__init__("player")
        kinds = {"/clock": Clock, "imu/data_raw": Imu, "wheels": Odometry, "fixes": Odometry}
        self.outlets = {topic: self.create_publisher(kind, topic, 400) for topic, kind in kinds.items()}
        self.inlets = {topic: self.create_subscription(Odometry, topic, print, 1000) for topic in OUTPUTS}

    def play(self, drive: Drive, fixes: np.ndarray) -> dict[str, np.ndarray]:
        """For each output, at the drive's rows: x, y, yaw and the position's covariance."""
        clock, deadline = Clock(), time.monotonic() + 60.0
        set_stamp(clock.clock, round((START - 0.1) * 1e9))
        while min(self.outlets[each].get_subscription_count() for each in ("imu/data_raw", "wheels")) < 3:
            if time.monotonic() > deadline:
                raise click.ClickException("the nodes did not start")
            self.outlets["/clock"].publish(clock)  # an EKF subscribes only once time has begun
            time.sleep(0.1)
        for _ in range(40):  # for the others to find one another
            self.outlets["/clock"].publish(clock)
            time.sleep(0.1)
        trial, heard, began = drive.trial, {topic: [] for topic in OUTPUTS}, time.monotonic()
        for row, t in enumerate(trial.elapsed):
            self._send(drive, row, fixes[row], round((START + t) * 1e9))
            time.sleep(max(began + row / MESSAGE_RATE - time.monotonic(), 0.0))
            for topic, inlet in self.inlets.items():
                while taken := inlet.handle.take_message(Odometry, False):
                    pose, stamp = taken[0].pose, seconds_of(taken[0].header.stamp) - START
                    place, yaw = pose.pose.position, yaw_of(np.array([wxyz_of(pose.pose.orientation)]))[0]
                    heard[topic].append([stamp, place.x, place.y, yaw, *pose.covariance[[0, 1, 6, 7]]])
        tracks = {}
        for topic, rows in heard.items():
            t, *columns = np.transpose(rows)
            columns[2] = np.unwrap(columns[2])
            tracks[topic] = np.column_stack([np.interp(trial.elapsed, t, each) for each in columns])
        return tracks

    def _send(self, drive: Drive, row: int, fix: np.ndarray, stamp: int) -> None:
        trial, messages = drive.trial, {"/clock": Clock()}
        set_stamp(messages["/clock"].clock, stamp)
        if np.isfinite(speed := trial.aids["speed"][row]):
            wheels = messages["wheels"] = Odometry(child_frame_id="base_link")
            wheels.twist.twist.linear.x, wheels.twist.covariance = float(speed), 0.01 * np.eye(6).ravel()
            wheels.twist.twist.angular.z = (
                float(trial.aids["odometry"][row, 3]) if drive.wheels == "odometry" else 0.0
            )
        if np.isfinite(fix[0]):
            place = messages["fixes"] = Odometry(child_frame_id="base_link")
            set_xyz(place.pose.pose.position, earth.offset(ORIGIN, fix.tolist()))
            place.pose.covariance = RECEIVER.fix_stddev[0] ** 2 * np.eye(6).ravel()
        imu = messages["imu/data_raw"] = Imu(angular_velocity_covariance=1e-4 * np.eye(3).ravel())
        set_xyz(imu.angular_velocity, trial.gyro[row].tolist())
        set_xyz(imu.linear_acceleration, trial.accel[row].tolist())
        for topic, message in messages.items():
            if topic != "/clock":
                set_stamp(message.header.stamp, stamp)
                message.header.frame_id = "base_link" if message is imu else "odom"
            self.outlets[topic].publish(message)


def compare(drive: Drive) -> tuple[list[float], np.ndarray]:
    """The three mean misses, and for each outage the two filters' misses and those squared over σ²."""
    trial, elapsed = drive.with_fixes(), drive.trial.elapsed
    is_out = elapsed % CYCLE > CYCLE - OUTAGE
    fixes = np.where(is_out[:, None], np.nan, trial.aids["gnss_fix"])
    yaws = yaw_of(trial.reference)
    state = [0.0] * 5 + [float(yaws[np.isfinite(yaws)][0])] + [0.0] * 9
    recipe = [
        "ros2",
        "launch",
        "fpf_attitude",
        "robot_localization.launch.py",
        "wheel_topic:=wheels",
        "use_mag:=false",
        "use_sim_time:=true",
    ]
    with contextlib.ExitStack() as stack:
        for command in (ekf("alone"), ekf("with_fixes", f"initial_state:={state}"), recipe):
            stack.enter_context(running(command, stdout=subprocess.DEVNULL))
        player = Player()
        stack.callback(player.destroy_node)
        tracks = player.play(drive, fixes)
    theirs = [drive.misses(level(tracks[topic]), tracks[topic][:, 2]).mean() for topic in OUTPUTS[::2]]
    ours = positions.misses_of(drive, result_of("fpf", trial, [drive.wheels])).mean()

    ends = np.flatnonzero(is_out[:-1] & ~is_out[1:])
    ends = ends[drive.way[ends] > drive.way[np.searchsorted(elapsed, elapsed[ends] - CYCLE)] + 1.0] - 1
    trial = dataclasses.replace(trial, aids=trial.aids | {"gnss_fix": fixes})
    result, track = result_of("fpf", trial, [drive.wheels, "gnss_fix"], datum=ORIGIN), tracks["with_fixes"]
    figures = []
    for place, covariance in (
        (track, track[:, 3:].reshape(-1, 2, 2)),
        (result.position, result.position_covariance),
    ):
        error = (place[:, :2] - in_map(drive.position)[:, :2])[ends]
        figures += [np.linalg.norm(error, axis=1), nees(error, covariance[ends, :2, :2])]
    return [*theirs, ours], np.transpose(figures)


@click.command(help=__doc__)
@data_option
def main(data: Path) -> None:
    keep_ros_private()
    misses, outages = [], []
    with ros_session():
        for name in positions.SETS:
            means, ends = zip(*map(compare, positions.drives_of(data, name)), strict=True)
            misses.append([f"`{name}`", *np.mean(means, axis=0)])
            theirs, their_squares, ours, our_squares = np.vstack(ends).T
            inside = [f"{np.mean(each < LEVEL_3_SIGMA):.0%}" for each in (their_squares, our_squares)]
            outages.append([f"`{name}`", len(ours), np.median(theirs), np.median(ours), *inside])
    print_table("Mean miss, in % of the way", ["Drives", "Alone", "Behind our node", "`fpf`"], misses)
    header = ["Drives", "Outages", "Its median miss, m", "Ours", "Its share inside 3σ", "Ours"]
    print_table(f"After {OUTAGE:g} s without fixes", header, outages)


if __name__ == "__main__":
    main()
