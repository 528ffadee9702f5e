"""`fpf-attitude evaluate`"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from fpf_attitude.cli.common import PATH, input_options, parameter_options, print_findings
from fpf_attitude.errors import InputError
from fpf_attitude.evaluation.parallel import map_on_cores, map_on_cores_if_long
from fpf_attitude.evaluation.report.page import as_html
from fpf_attitude.evaluation.report.tables import Evaluation, as_json, as_text, mean_scores, score_table
from fpf_attitude.evaluation.scoring import (
    Task,
    compare,
    run_task,
    score_recorded,
    with_smoothed_reference,
)
from fpf_attitude.evaluation.trial import SMOOTHED, load_trial
from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.recordings.writers.atomic import atomic_output, real_path
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.parameter_files import Parameters
from fpf_attitude.stream import entry

_OFFSETS = ("time", "yaw", "mounting")
_LEAST_SECONDS_A_SAMPLE = 2e-6


@click.command("evaluate")
@click.argument("paths", metavar="INPUT...", type=PATH, nargs=-1, required=True)
@click.option(
    "--filter", "filters", multiple=True, type=click.Choice(FILTERS), help="Repeatable; default: all."
)
@click.option(
    "--reference",
    metavar="NAME",
    help="A topic, tf:FRAME, columns as W,X,Y,Z, a TUM or CSV file, `none`, "
    "or `smoothed` for our own smoothed estimate, which favours us.",
)
@click.option(
    "--compare",
    "compared",
    multiple=True,
    metavar="NAME",
    help="An orientation to score beside ours, named as for --reference; repeatable. "
    "Default: those that the recording holds.",
)
@click.option(
    "--align",
    multiple=True,
    type=click.Choice([*_OFFSETS, "all"]),
    help="Estimate, remove and report this offset of the reference; repeatable.",
)
@click.option("--smooth", is_flag=True, help="Score estimates that use the whole recording.")
@click.option("--json", "json_path", type=PATH, help="Write the figures here.")
@click.option("--html", "html_path", type=PATH, help="Write the report here.")
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    help="Processes to run; default: one for each core, if the work is long.",
)
@parameter_options
@input_options
def command(
    paths: tuple[Path, ...],
    filters: tuple[str, ...],
    reference: str | None,
    compared: tuple[str, ...],
    align: tuple[str, ...],
    smooth: bool,
    json_path: Path | None,
    html_path: Path | None,
    jobs: int | None,
    parameters: Parameters,
    read_options: ReadOptions,
) -> None:
    """Score filters against a recording's reference, or against one another.

    With neither --json nor --html, it writes evaluation.json and evaluation.html in this folder.
    """
    if json_path is None and html_path is None:
        json_path, html_path = Path("evaluation.json"), Path("evaluation.html")
    if json_path and html_path and real_path(json_path) == real_path(html_path):
        raise InputError(f"{json_path}: cannot hold both the JSON and the report; name two files")
    if smooth and reference == SMOOTHED:
        raise InputError(
            f"--smooth with --reference {SMOOTHED} would score an estimate against itself; give one of them"
        )
    outputs = {path: render for path, render in ((json_path, as_json), (html_path, as_html)) if path}
    named = parameters.estimator.get("filter")
    names = list(dict.fromkeys(filters or ([named] if named else FILTERS)))
    recordings = [open_recording(path, read_options) for path in paths]
    offsets, constant_dt = _OFFSETS if "all" in align else align, parameters.estimator.get("constant_dt", 0.0)
    trials = [load_trial(recording, reference, compared, offsets, constant_dt) for recording in recordings]
    inputs = [*parameters.files, *(file for recording in recordings for file in recording.files)]

    was_compiled = entry.current().is_compiled
    with contextlib.ExitStack() as stack:
        drafts = {path: stack.enter_context(atomic_output(path, inputs)) for path in outputs}
        tasks = [
            Task(trial, recording.settings(parameters.estimator), parameters.node, offsets, smooth)
            for trial, recording in zip(trials, recordings, strict=True)
        ]
        if reference == SMOOTHED:
            tasks = [with_smoothed_reference(task, names[0]) for task in tasks]
        evaluations = _evaluate(tasks, names, jobs)
        for path, render in outputs.items():
            text = render(evaluations, _given(parameters))
            drafts[path].write_text(text, encoding="utf-8", errors="replace")
    _print(evaluations)
    if not was_compiled:
        click.echo("note: the filters were not compiled beforehand, which shows in µs/sample", err=True)
    click.echo(f"Wrote {' and '.join(map(str, outputs))}", err=True)


def _evaluate(inputs: Sequence[Task], filters: Sequence[str], jobs: int | None) -> list[Evaluation]:
    tasks = [each.with_filter(name) for each in inputs for name in filters]
    guesses = [_LEAST_SECONDS_A_SAMPLE * len(task.trial.elapsed) for task in tasks]
    outcomes = map_on_cores(run_task, tasks, jobs) if jobs else map_on_cores_if_long(run_task, tasks, guesses)
    evaluations = []
    with tqdm(outcomes, total=len(tasks), unit="run", disable=None, leave=False) as bar:
        remaining = iter(bar)
        for each in inputs:
            trial = each.trial
            runs = [*itertools.islice(remaining, len(filters)), *score_recorded(trial, each.align)]
            runs = runs if trial.reference_name else compare(trial, runs, each.align)
            evaluations.append(Evaluation(trial, runs, each.smooth))
    return evaluations


def _print(evaluations: Sequence[Evaluation]) -> None:
    for each in evaluations:
        click.echo("\n".join([each.trial.name, each.caption(), as_text(each.table()), *each.hints()]))
        print_findings(each.trial.name, each.findings())
        click.echo()
    count, means = mean_scores(evaluations)
    if count > 1:
        click.echo(f"Mean over {count} recordings\n{as_text(score_table(means))}\n")


def _given(parameters: Parameters) -> dict[str, Any]:
    defaults = dataclasses.asdict(NodeSettings())
    of_node = {
        name: value for name, value in dataclasses.asdict(parameters.node).items() if value != defaults[name]
    }
    return {name: value for name, value in (parameters.estimator | of_node).items() if name != "filter"}
