"""For check_colcon.py: run the installed node on the installed simulated IMU, and see that it answers."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rclpy
from sensor_msgs.msg import Imu

from fpf_attitude.ros import topics
from fpf_attitude.ros.demo.processes import keep_ros_private, running
from fpf_attitude.ros.session import ros_session

LONGEST_WAIT = 900  # s, enough to compile on a busy machine


def main(scripts: Path, until_compiled: bool, log: Path) -> None:
    answers: list[bytes] = []
    listener = rclpy.create_node("probe")
    listener.create_subscription(Imu, topics.IMU_OUTPUT, answers.append, topics.QUEUE_DEPTH, raw=True)
    with (
        log.open("w") as output,
        running([scripts / "fpf_simulated_imu"]) as imu,
        running([scripts / "fpf_node"], stderr=subprocess.STDOUT, stdout=output) as node,
    ):
        deadline = time.monotonic() + LONGEST_WAIT

        def hear_more() -> None:
            wanted = len(answers) + 200
            while len(answers) < wanted:
                if node.poll() is not None or imu.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"{log.read_text()}The node gave {len(answers)} answers, and no more")
                rclpy.spin_once(listener, timeout_sec=0.1)

        while until_compiled and "are compiled" not in log.read_text():
            hear_more()
            if "Compiling failed" in log.read_text():
                sys.exit(log.read_text())
        hear_more()
    print(f"{log.read_text()}{len(answers)} answers" + ", before and after compiling" * until_compiled)
    sys.exit(node.returncode)


if __name__ == "__main__":
    keep_ros_private()
    with ros_session(), tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), "--until-compiled" in sys.argv, Path(folder, "log"))
