"""`fpf-attitude play`"""

from __future__ import annotations

import itertools
from pathlib import Path

import click
from tqdm import tqdm

from fpf_attitude.cli.common import PATH, input_options, parameter_options
from fpf_attitude.frames.static import clean_frame
from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.recordings.every_aid import with_every_aid
from fpf_attitude.ros import require_ros
from fpf_attitude.settings.options import Option
from fpf_attitude.settings.parameter_files import Parameters


@click.command("play")
@click.argument("path", metavar="INPUT", type=PATH)
@click.option("--speed", default=1.0, show_default=True, help="Multiple of the recording's own rate.")
@click.option("--namespace", default="", metavar="NAME", help="The node's ROS namespace.")
@click.option(
    "--wait", default=60.0, show_default=True, metavar="SECONDS", help="Longest wait for a subscriber."
)
@parameter_options
@input_options
def command(
    path: Path, speed: float, namespace: str, wait: float, parameters: Parameters, read_options: ReadOptions
) -> None:
    """Publish a recording on the node's input topics, with its own stamps.

    That includes any odometry, GNSS and heading that it holds; the node's settings say which it uses.
    """
    Option(float, "", limits=(0.001, 1000)).check("--speed", speed)
    Option(float, "", limits=(0, 86400)).check("--wait", wait)
    require_ros()
    from fpf_attitude.ros.demo.aid_publisher import Vehicle
    from fpf_attitude.ros.demo.player import play

    recording = with_every_aid(open_recording(path, read_options))
    rest = recording.chunks()
    chunks = itertools.chain([next(rest)], rest)  # an unreadable file is refused before any waiting
    drives = recording.aid_sources or parameters.estimator.get("platform", "any") != "any"
    mounting = recording.mounting_wxyz if drives or parameters.node.base_frame else None
    vehicle, sent = (
        Vehicle(
            recording.vehicle_frame,
            list(recording.aid_sources),
            mounting,
            recording.antenna,
            recording.imu_position,
        ),
        0,
    )
    with tqdm(desc=path.name, unit=" messages", disable=None, leave=False) as bar:
        for _ in play(chunks, clean_frame(recording.frame_id), vehicle, namespace, speed, wait):
            sent += 1
            bar.update()
    click.echo(f"Published {sent} IMU messages")
