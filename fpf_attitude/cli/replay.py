"""`fpf-attitude replay`"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from fpf_attitude.cli.common import (
    PATH,
    chunks_with_progress,
    filter_option,
    force_option,
    input_options,
    parameter_options,
    print_findings,
)
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator, calibration_report
from fpf_attitude.evaluation.final_findings import final_findings
from fpf_attitude.frames.output import OutputFrames
from fpf_attitude.models.imu.calibration.report import summary
from fpf_attitude.recordings import Chunk, ReadOptions, Recording, open_recording
from fpf_attitude.recordings.writers.atomic import atomic_output, real_path
from fpf_attitude.recordings.writers.bag import BAG_SUFFIXES, bag_writer
from fpf_attitude.recordings.writers.estimate_bag import node_topics, write_estimates
from fpf_attitude.recordings.writers.estimate_files import table_writer, trajectory_writer
from fpf_attitude.recordings.writers.replacing import protect_recording
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.parameter_files import Parameters
from fpf_attitude.smoother import Smoother
from fpf_attitude.stream.result import Result
from fpf_attitude.stream.samples import Samples

_TEXT_SUFFIXES = (".csv", ".tum", ".txt")


@click.command("replay")
@click.argument("path", metavar="INPUT", type=PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=PATH,
    help="A table (.csv), a TUM trajectory (.tum, .txt), or a ROS 2 bag (.mcap, .db3, or a new folder).",
)
@click.option("--smooth", is_flag=True, help="Let every row use the whole recording, which the node cannot.")
@click.option("-v", "--verbose", is_flag=True, help="Print each part of the calibration that was learnt.")
@force_option
@filter_option
@parameter_options
@input_options
def command(
    path: Path,
    output: Path,
    smooth: bool,
    verbose: bool,
    force: bool,
    parameters: Parameters,
    read_options: ReadOptions,
) -> None:
    """Run a filter over a recording, as the node would, and write its estimates."""
    suffix = output.suffix.lower()
    if suffix not in (*_TEXT_SUFFIXES, *BAG_SUFFIXES) or output.name == "-":
        raise InputError(
            f"{output}: end the name with .csv, .tum, .mcap or .db3, or with no suffix for a bag folder"
        )
    recording = open_recording(path, read_options)
    if suffix and suffix in BAG_SUFFIXES and real_path(output).parent == real_path(path):
        raise InputError(f"{output}: would become a part of the input; write it to another folder")

    # Text has no TF, and so nothing to say about the frame that would be broadcast.
    node = (
        parameters.node if suffix in BAG_SUFFIXES else dataclasses.replace(parameters.node, publish_tf=False)
    )
    count = 0
    with atomic_output(output, [*recording.files, *parameters.files], force) as draft:
        protect_recording(output, force)
        settings = recording.settings(parameters.estimator)
        runner = _smoother(recording, settings) if smooth else Estimator(**settings)
        estimator = runner.estimator if isinstance(runner, Smoother) else runner
        frames = OutputFrames(
            node,
            estimator.settings,
            recording.static_frames,
            recording.frame_id,
            "mounting_wxyz" in settings,
            recording.vehicle_frame,
        )
        for notice in frames.notices:
            recording.warn(notice)
        with _writer(draft, node, frames) as write:
            for chunk in chunks_with_progress(recording, "last pass" if smooth else ""):
                write(chunk, runner.process(chunk.samples))
                count += len(chunk.stamps_ns)
        findings = final_findings(estimator, str(path))
    parts = calibration_report(estimator)
    for line in map(str, parts) if verbose else [f"{summary(parts)}. --verbose tells all"] * bool(parts):
        recording.note(f"calibration: {line}")
    print_findings(str(path), findings)
    method = estimator.settings.filter + ", smoothed" * smooth
    click.echo(f"Wrote {output}: {count} samples through {method}", err=True)


def _smoother(recording: Recording, settings: dict[str, Any]) -> Smoother:
    passes = itertools.count(1)

    def read() -> Iterator[Samples]:
        for chunk in chunks_with_progress(recording, f"pass {next(passes)}"):
            yield chunk.samples

    return Smoother(read, **settings)


@contextlib.contextmanager
def _writer(
    draft: Path, node: NodeSettings, frames: OutputFrames
) -> Iterator[Callable[[Chunk, Result], object]]:
    suffix = draft.suffix.lower()
    if suffix in BAG_SUFFIXES:
        with bag_writer(draft, node_topics(node, frames)) as write_rows:
            yield functools.partial(write_estimates, write_rows, node, frames)
        return

    with draft.open("wb") as file:
        yield table_writer(file, frames) if suffix == ".csv" else trajectory_writer(file, frames)
