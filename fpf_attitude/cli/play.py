"""`fpf-attitude play`"""

from __future__ import annotations

import itertools
from pathlib import Path

import click
from tqdm import tqdm

from fpf_attitude.cli.common import PATH, input_options
from fpf_attitude.frames.static import clean_frame
from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.ros import require_ros
from fpf_attitude.settings.options import Option


@click.command("play")
@click.argument("path", metavar="INPUT", type=PATH)
@click.option("--speed", default=1.0, show_default=True, help="Multiple of the recording's own rate.")
@click.option("--namespace", default="", metavar="NAME", help="The node's ROS namespace.")
@click.option(
    "--wait", default=60.0, show_default=True, metavar="SECONDS", help="Longest wait for a subscriber."
)
@input_options
def command(path: Path, speed: float, namespace: str, wait: float, read_options: ReadOptions) -> None:
    """Publish a recording on imu/data_raw and imu/mag, with its own stamps."""
    Option(float, "", limits=(0.001, 1000)).check("--speed", speed)
    Option(float, "", limits=(0, 86400)).check("--wait", wait)
    require_ros()
    from fpf_attitude.ros.demo.player import play

    recording = open_recording(path, read_options)
    rest = recording.chunks()
    chunks = itertools.chain([next(rest)], rest)  # an unreadable file is refused before any waiting
    sent = 0
    with tqdm(desc=path.name, unit=" messages", disable=None, leave=False) as bar:
        for _ in play(chunks, clean_frame(recording.frame_id), namespace, speed, wait):
            sent += 1
            bar.update()
    click.echo(f"Published {sent} IMU messages")
