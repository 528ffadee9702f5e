"""An evaluation as one HTML page, with no script and nothing to fetch."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from fpf_attitude.evaluation import metrics
from fpf_attitude.evaluation.report.bands import BANDS, HOW_TO_READ, backgrounds, seen_bands
from fpf_attitude.evaluation.report.charts import chart, lanes, plan, usual_size
from fpf_attitude.evaluation.report.tables import Evaluation, Table, mean_scores, score_table
from fpf_attitude.evaluation.report.traces import Traces
from fpf_attitude.pose.map import KNOWN_HEADING

_THREE_SIGMA = "the filter's ±3σ"
_COLOURS = 9  # c0 to c8
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 1000px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h3 { font-size: 1rem; margin: 1.4rem 0 .2rem }
h2 { font-size: 1.25rem; margin: 2.4rem 0 .3rem; padding-top: 1rem; border-top: 1px solid #d5dbe1 }
p { margin: .4rem 0 } .quiet, dl { color: #55616d; font-size: .88rem } dt { font-weight: 600 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e4e8ec }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.figures :is(th, td:first-child) { white-space: normal; overflow-wrap: normal }
.words { font-size: .88rem; overflow-wrap: normal }
.words :is(th, td) { text-align: left; white-space: normal }
.say { border-left: 3px solid #8a96a3; padding: .15rem .7rem; background: #f5f7f9 }
.say.warning { border-color: #d98e04 } .say.error { border-color: #c0392b }
svg[role] { display: block; width: 100% } text { font-size: 11px; fill: #55616d }
.title { font-size: 12.5px; font-weight: 600; fill: #1c2530 }
.y { text-anchor: end } .t { text-anchor: middle }
.frame { fill: none; stroke: #b9c2cb } .grid { stroke: #1c2530; stroke-opacity: .09 }
.line { fill: none; stroke: var(--c); stroke-width: 1.1; stroke-linejoin: round; stroke-linecap: round }
.line.reference { stroke-width: 3 } path.span, path.band { fill: var(--c) }
path.band { stroke: #0072b2; stroke-opacity: .55; stroke-width: .7 }
.c0 { --c: #0072b2 } .c1 { --c: #d55e00 } .c2 { --c: #009e73 } .c3 { --c: #cc79a7 } .c4 { --c: #e69f00 }
.c5 { --c: #56b4e9 } .c6 { --c: #222 } .c7 { --c: #8c564b } .c8 { --c: #7b3fb3 }
.reference { --c: #b4bcc4 } .band { --c: #0072b22b }
.key { font-size: .85rem } .key span { margin-right: 1rem; white-space: nowrap }
.key i { display: inline-block; width: 1.2em; height: .7em; margin-right: .35em; background: var(--c) }
.tabs { display: flex; flex-wrap: wrap; gap: .3rem; margin-top: .5rem }
.tabs input { position: absolute; opacity: 0 }
.tabs label { padding: .25rem .9rem; border: 1px solid #b9c2cb; border-radius: 4px; cursor: pointer }
.tabs > div { display: none; order: 1; width: 100% } .tabs :checked + label + div { display: block }
.tabs :checked + label { background: #1c2530; color: #fff }
.tabs :focus-visible + label { outline: 2px solid #0072b2 }
"""
_DEFINITIONS = {
    "Total, heading, inclination": "RMSE of the rotation from the reference to the estimate: whole, about "
    "the vertical, and the rest. Gaps in the reference are left out.",
    "Track": "RMS horizontal distance from the reference's track, once that is moved and turned to fit. "
    "Ours follows the fixes if there are any, and is dead reckoning otherwise.",
    "Converged": f"Time until the total error first stays under {metrics.CONVERGED_DEGREES:g}° for "
    f"{metrics.CONVERGED_HOLD:g} s; a dash means never.",
    "Inside 3σ": "Share of samples whose reference lies inside the filter's 3σ ellipsoid. An exact "
    "covariance and a perfect reference would give 99.7%.",
    "Heading known, since": "When the filter's own σ of the heading first falls below "
    f"{math.degrees(math.sqrt(KNOWN_HEADING)):.0f}°, and the RMSE from then on. "
    "The charts are scaled to that part.",
    "µs/sample": "CPU time of the filter alone, on the machine that made this page.",
}


def as_html(evaluations: Sequence[Evaluation], parameters: Mapping[str, Any]) -> str:
    given = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    body = [
        "<h1>Attitude evaluation</h1>",
        _quiet(f"Parameters: {given}" if given else "Default parameters."),
    ]
    count, means = mean_scores(evaluations)
    if count > 1:
        body += [f"<h2>Mean over {count} recordings</h2>", _table(score_table(means))]
    if len(evaluations) > 1:
        links = (
            f'<li><a href="#r{n}">{escape(each.trial.name)}</a></li>' for n, each in enumerate(evaluations)
        )
        body.append(f"<ol>{''.join(links)}</ol>")
    for number, evaluation in enumerate(evaluations):
        body += _section(f"r{number}", evaluation)
    body.append(_legend())
    if count:
        terms = (f"<dt>{term}</dt><dd>{escape(meaning)}</dd>" for term, meaning in _DEFINITIONS.items())
        body.append(f"<h2>The figures</h2><dl>{''.join(terms)}</dl>")
    colours = " ".join(f".{band.style} {{ --c: {band.colour} }}" for band in BANDS)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Attitude evaluation</title><style>{_STYLE}{colours}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _section(anchor: str, evaluation: Evaluation) -> Iterator[str]:
    merged = evaluation.merged()
    trial, traces = evaluation.trial, {run.name: run.traces for run in merged.runs if run.traces}
    duration, first = float(trial.elapsed[-1]), merged.runs[0].name
    yield f'<h2 id="{anchor}">{escape(Path(trial.name).name or trial.name)}</h2>'
    yield f"<p>{escape(evaluation.caption())}</p>"
    yield _table((evaluation if trial.scored is None else merged).table())
    if len(merged.runs) < len(evaluation.runs):
        yield _quiet("Filters that agree are shown as one, by the first of them. The JSON has each.")
    yield from (f'<p class="say warning">{escape(hint)}</p>' for hint in evaluation.hints())
    for finding in evaluation.findings():
        yield f'<p class="say {finding.level}">{_with_code(finding.message)}</p>'
    yield from (_quiet(f"{trial.name}: {note}") for note in trial.notes)
    if parts := evaluation.runs[0].calibration:
        yield f"<h3>Calibration, as {escape(evaluation.runs[0].name)} knew it at the end</h3>"
        rows = [[part.name, part.value, part.stddev, part.advice or "complete"] for part in parts]
        yield _table([["part", "value", "σ", "what would complete it"], *rows], "words")

    if track := evaluation.runs[0].track:
        lines = (
            {"c0": track.places}
            if track.reference is None
            else {"reference": track.reference, "c0": track.places}
        )
        yield "<h3>The track</h3>"
        yield _key(
            (style, "reference" if style == "reference" else evaluation.runs[0].name) for style in lines
        )
        yield plan("East and north, by the fixes" if track.follows_fixes else "By dead reckoning", lines)

    against = {
        name: "reference" if trial.reference_name else None if name == first else first for name in traces
    }
    totals = {
        f"c{n % _COLOURS} n{n}": (name, each.total_error)
        for n, (name, each) in enumerate(traces.items())
        if against[name]
    }
    if totals:
        yield "<h3>All estimates</h3>"
        yield _key([*((style, name) for style, (name, _) in totals.items())])
        top = 1.3 * max(
            0.01, *(usual_size(trace, 0.98, traces[name].known_from) for name, trace in totals.values())
        )
        title = "Total error (°)" if trial.reference_name else f"Difference from {first} (°)"
        errors = {style: trace for style, (_, trace) in reversed(totals.items())}
        yield chart(title, duration, errors, limits=(0.0, top), height=170)
    yield '<h3>Each estimate</h3><div class="tabs">'
    for number, (name, each) in enumerate(traces.items()):
        checked = " checked" if name == first else ""
        yield f'<input type="radio" name="{anchor}" id="{anchor}-{number}"{checked}>'
        yield f'<label for="{anchor}-{number}">{escape(name)}</label><div>'
        yield from _details(name, each, duration, against[name])
        yield "</div>"
    yield "</div>"


def _details(name: str, traces: Traces, duration: float, against: str | None) -> Iterator[str]:
    bands = seen_bands(traces.status)
    if bands:
        yield lanes("Status", duration, {band.style: (band.label, trace) for band, trace in bands.items()})
    shaded = backgrounds(bands)
    spans = {band.style: trace for band, trace in shaded.items()}
    span_key = [(band.style, band.label) for band in shaded]
    yield _key([("c0", name), *([("reference", against)] if against else []), *span_key])
    for axis, title in enumerate(("Roll", "Pitch", "Yaw")):
        lines = {"reference": traces.reference_angles[axis]} if against else {}
        yield chart(f"{title} (°)", duration, lines | {"c0": traces.angles[axis]}, spans=spans)

    subject = (
        "Error" if against == "reference" else f"Difference from {against}" if against else "Uncertainty"
    )
    sigma_key = [("band", _THREE_SIGMA)] if traces.three_sigma else []
    yield _key([*([("c0", subject.lower())] if against else []), *sigma_key, *span_key])
    for axis, direction in enumerate(("world x: tilt", "world y: tilt", "world z: heading")):
        error, sigma = traces.errors[axis], traces.three_sigma[axis] if traces.three_sigma else None
        since = traces.known_from
        reach = 1.3 * max(usual_size(error, 0.99, since), usual_size(sigma or error, 0.8, since), 0.01)
        title = f"{subject} about {direction} (°)"
        yield chart(
            title, duration, {"c0": error} if against else {}, spans=spans, band=sigma, limits=(-reach, reach)
        )

    if traces.bias:
        styles = {"c1": "x", "c2": "y", "c0": "z"}
        yield _key([*styles.items(), *span_key])
        yield chart("Gyro bias (°/s)", duration, dict(zip(styles, traces.bias, strict=True)), spans=spans)


def _legend() -> str:
    entries = [("band", _THREE_SIGMA, "Where the filter expects the error about that axis to stay.")]
    entries += [(band.style, band.label, band.meaning) for band in BANDS]
    terms = (
        f'<dt><i class="{style}"></i>{escape(label)}</dt><dd>{escape(meaning)}</dd>'
        for style, label, meaning in entries
    )
    return f'<h2>The bands</h2>{_quiet(HOW_TO_READ)}<dl class="key">{"".join(terms)}</dl>'


def _key(entries: Iterable[tuple[str, str]]) -> str:
    items = (f'<span><i class="{style}"></i>{escape(text)}</span>' for style, text in entries)
    return f'<p class="key">{" ".join(items)}</p>'


def _table(table: Table, style: str = "figures") -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = [row(table[0], "th"), *(row(cells, "td") for cells in table[1:])]
    return f'<div class="scroll"><table class="{style}">{"".join(rows)}</table></div>'


def _with_code(text: str) -> str:
    return re.sub("`([^`]*)`", r"<code>\1</code>", escape(text))


def _quiet(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'
