"""`fpf-attitude evaluate`"""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import functools
import gc
import itertools
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
from tqdm import tqdm

from fpf_attitude.cli.common import PATH, force_option, input_options, parameter_options, print_findings
from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.evaluation.course import GNSS_AIDS, Gnss, read_gnss
from fpf_attitude.evaluation.evaluation import Evaluation
from fpf_attitude.evaluation.parallel import map_past_crashes
from fpf_attitude.evaluation.report.rendering import TEMPLATES, render
from fpf_attitude.evaluation.report.summary import Summary
from fpf_attitude.evaluation.scoring import score_trial
from fpf_attitude.evaluation.spool import spool
from fpf_attitude.evaluation.trial import SMOOTHED, Request, Trial, load_trial
from fpf_attitude.recordings import ReadOptions, open_recording
from fpf_attitude.recordings.aids import AIDS
from fpf_attitude.recordings.writers.atomic import atomic_output, real_path
from fpf_attitude.recordings.writers.replacing import protect_recording
from fpf_attitude.settings.estimator import FILTERS
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.parameter_files import Parameters
from fpf_attitude.stream import entry

_OFFSETS = ("time", "yaw", "mounting")
_M_MMAP_THRESHOLD, _LARGE_ARRAY = -3, 5_000_000  # of glibc's mallopt; bytes
_STATUS = {"ok": 0, "warning": 0, "error": 1, "failed": 2}


class _Outcome(NamedTuple):
    entry: dict[str, Any]  # of the JSON
    section: str = ""  # of the page
    text: str = ""
    findings: Sequence[Finding] = ()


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

    was_compiled = entry.current().is_compiled
    with contextlib.ExitStack() as stack:
        drafts = {path: stack.enter_context(atomic_output(path, _inputs(paths, request))) for path in outputs}
        for path in filter(
            os.path.isfile, outputs
        ):  # as when `--json *.mcap` takes the first bag for its file
            with path.open("rb") as file:
                is_report = file.read(1) in b"{<"
            protect_recording(path, force or is_report)
        entries, sections, aside = [], [], stack.enter_context(tempfile.TemporaryFile())
        for outcome in _outcomes(paths, request, jobs):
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
    return _STATUS[summary.verdict] if request.is_one_of_many else 0


def _inputs(paths: Sequence[Path], request: Request) -> Iterator[Path]:
    """Every file that may be read. No reader is asked, as one that fails cannot say."""
    yield from request.parameters.files
    others = request.reference, *request.compared, request.parameters.node.calibration_file
    yield from (
        Path(os.path.expanduser(name)) for name in others if name and os.path.isfile(os.path.expanduser(name))
    )
    for path in paths:
        folder = path.parent if path.name == "metadata.yaml" else path
        inside = itertools.chain.from_iterable(map(folder.glob, ("*", "*/*", "*/*/*")))
        yield from (path, path.parent / "metadata.yaml")
        yield from (file for file in inside if file.suffix not in (".json", ".html"))


def _outcomes(paths: Sequence[Path], request: Request, jobs: int | None) -> Iterable[_Outcome]:
    if not request.is_one_of_many:
        return [_evaluate(paths[0], 0, request)]
    entry.begin_long_job()  # now, while what it says is still shown
    work = functools.partial(_evaluate_or_fail, request)
    killed = "its process was killed, most likely for lack of memory"
    outcomes = map_past_crashes(work, list(enumerate(paths)), jobs, lambda task: _failure(task[1], killed))
    return tqdm(outcomes, total=len(paths), unit="recording", disable=None, leave=False)


def _evaluate_or_fail(request: Request, task: tuple[int, Path]) -> _Outcome:
    number, path = task
    try:
        return _evaluate(path, number, request)
    except (InputError, OSError) as error:
        return _failure(path, str(error))
    except Exception as error:  # even a fault of our own must not cost the other recordings
        return _failure(path, f"{type(error).__name__}: {error}")


def _failure(path: Path, message: str) -> _Outcome:
    message = message.removeprefix(f"{path}: ")
    reason = message.partition("\n")[0]
    verdict = {"verdict": "failed", "reason": reason, "message": message}
    return _Outcome({"path": str(path), **verdict, "headline": {"against": None}})


def _evaluate(path: Path, number: int, request: Request) -> _Outcome:
    with contextlib.suppress(AttributeError):  # or else glibc keeps about 80 MB of arrays that were freed
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_ARRAY)
    with tempfile.TemporaryFile() as file:
        with _warnings_logged(is_quiet=request.is_one_of_many) as logged:
            trial = load_trial(path, request, file)
        warnings = [note for note in trial.notes if any(line.endswith(note) for line in logged)]
        gnss = _gnss(trial)
        gc.collect()  # as in `load_trial`
        evaluation = Evaluation(trial, *score_trial(trial, gnss), warnings)
    section = render("recording.html", evaluation=evaluation, anchor=f"r{number}")
    text = render("recording.txt", evaluation=evaluation)
    return _Outcome(evaluation.as_entry(), section, text, evaluation.findings())


def _gnss(trial: Trial) -> Gnss:
    """GNSS that is not turned on is read apart, so that it can neither change nor stop the filters."""
    unused: dict[str, Any] = {
        AIDS[aid].option: found[0] for aid, found in trial.unused_aids.items() if aid in GNSS_AIDS
    }
    if not unused:
        return read_gnss(trial.samples())
    try:
        with _warnings_logged(is_quiet=True):
            recording = open_recording(
                trial.name, dataclasses.replace(trial.request.read_options, mag_topic="none", **unused)
            )
            return read_gnss(chunk.samples for chunk in recording.chunks())
    except InputError as error:
        trial.notes.append(f"the GNSS course is not read: {error}")
        return {}


@contextlib.contextmanager
def _warnings_logged(is_quiet: bool) -> Iterator[list[str]]:
    logger, warnings = logging.getLogger("fpf_attitude"), []

    def take(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return not is_quiet

    logger.addFilter(take)
    try:
        yield warnings
    finally:
        logger.removeFilter(take)


def _given(parameters: Parameters) -> dict[str, Any]:
    defaults = dataclasses.asdict(NodeSettings())
    of_node = {
        name: value for name, value in dataclasses.asdict(parameters.node).items() if value != defaults[name]
    }
    return {name: value for name, value in (parameters.estimator | of_node).items() if name != "filter"}
