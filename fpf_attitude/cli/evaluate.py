"""`fpf-attitude evaluate`"""

from __future__ import annotations

import contextlib
import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import click

from fpf_attitude.cli.common import PATH, force_option, input_options, parameter_options, print_findings
from fpf_attitude.cli.evaluate_each import evaluate_each
from fpf_attitude.cli.fleet import EXIT_STATUS, input_files, protect_other_data
from fpf_attitude.errors import InputError
from fpf_attitude.evaluation.report.rendering import TEMPLATES, render
from fpf_attitude.evaluation.report.summary import Summary
from fpf_attitude.evaluation.spool import spool
from fpf_attitude.evaluation.trial import SMOOTHED, Request
from fpf_attitude.recordings import ReadOptions
from fpf_attitude.recordings.writers.atomic import atomic_output, real_path
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.parameter_files import Parameters
from fpf_attitude.stream import entry

_OFFSETS = ("time", "yaw", "mounting")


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
    help="Recordings to work on at once; default: one for each core, up to four.",
)
@force_option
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
    force: bool,
    parameters: Parameters,
    read_options: ReadOptions,
) -> int:
    """Score filters against a recording's reference, or against one another.

    Several recordings get a row and a verdict each, worst first. The exit status is then 1 if one has an
    error, and 2 if one failed.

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
    named = parameters.estimator.get("filter")
    names = list(dict.fromkeys(filters or ([named] if named else FILTERS)))
    offsets = _OFFSETS if "all" in align else align
    request = Request(parameters, read_options, names, reference, compared, offsets, smooth, len(paths) > 1)
    outputs = list(filter(None, (json_path, html_path)))
    inputs = input_files(paths, parameters, [reference or "", *compared])

    was_compiled = entry.current().is_compiled
    with contextlib.ExitStack() as stack:
        drafts = {path: stack.enter_context(atomic_output(path, inputs)) for path in outputs}
        for path in outputs:
            protect_other_data(path, force)
        entries, sections, aside = [], [], stack.enter_context(tempfile.TemporaryFile())
        for outcome in evaluate_each(paths, request, jobs):
            entries.append(outcome.entry)
            sections.append(spool(aside, outcome.section))
        summary = Summary(entries, _given(parameters), smooth)
        if json_path:
            drafts[json_path].write_text(summary.as_json(), encoding="utf-8")
        if html_path:
            in_order = (sections[number]() for number in summary.order())  # one in memory at a time
            page = TEMPLATES.get_template("page.html").stream(summary=summary, sections=in_order)
            page.dump(str(drafts[html_path]), encoding="utf-8", errors="replace")

    text = render("summary.txt", summary=summary) if request.is_one_of_many else outcome.text
    click.echo(text.encode(errors="replace").decode())  # a file's name need not be UTF-8
    if not request.is_one_of_many:
        print_findings(outcome.entry["path"], outcome.findings)
    if not was_compiled:
        click.echo("note: the filters were not compiled beforehand, which shows in µs/sample", err=True)
    click.echo(f"Wrote {' and '.join(map(str, outputs))}", err=True)
    return EXIT_STATUS[summary.verdict] if request.is_one_of_many else 0


def _given(parameters: Parameters) -> dict[str, Any]:
    defaults = dataclasses.asdict(NodeSettings())
    of_node = {
        name: value for name, value in dataclasses.asdict(parameters.node).items() if value != defaults[name]
    }
    return {name: value for name, value in (parameters.estimator | of_node).items() if name != "filter"}
