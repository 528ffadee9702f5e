"""An evaluation's figures, as tables to read and as JSON."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.evaluation.scoring import Run
from fpf_attitude.evaluation.trial import Trial
from fpf_attitude.settings.estimator import FILTERS

# Key, heading, format. A table has the columns that its first row has figures for.
_SCORES = (
    ("total_rmse_deg", "total °", "{:.2f}"),
    ("heading_rmse_deg", "heading °", "{:.2f}"),
    ("inclination_rmse_deg", "inclination °", "{:.2f}"),
    ("track_rmse_m", "track m", "{:.2f}"),
    ("convergence_time_s", "converged s", "{:.2f}"),
    ("coverage_3_sigma", "inside 3σ", "{:.1%}"),
    ("microseconds_per_sample", "µs/sample", "{:.2f}"),
)
# Shown only if there was a wait.
_SINCE_KNOWN = (
    ("heading_known_s", "heading known s", "{:.1f}"),
    ("since_known_total_rmse_deg", "total since °", "{:.2f}"),
    ("since_known_heading_rmse_deg", "heading since °", "{:.2f}"),
)
_NO_WAIT = 2.0  # s
_ALIKE = 0.02  # of a figure, or in degrees
_OFFSETS = (("yaw_offset_deg", "yaw offset °", "{:+.2f}"), ("mounting_rpy_deg", "mounting rpy °", "{:+.2f}"))

_FAVOURS_US = (
    "This reference favours our filters: it is no ground truth, and shares their readings, their model "
    "and so their errors. Our figures are too low, and another estimator's may be too high."
)

Table = list[list[str]]  # the headings, then the rows


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """All the filters on one trial, and then the orientations that it holds."""

    trial: Trial
    runs: Sequence[Run]
    smoothed: bool = False

    def caption(self) -> str:
        trial = self.trial
        size = f"{len(trial.elapsed)} samples over {trial.elapsed[-1]:.1f} s."
        size += " Our estimates are smoothed: each uses the whole recording." * self.smoothed
        if trial.scored is None:
            rest = "so the estimates are compared: each figure is an RMS difference, not an error"
            return f"{size} There is no reference, {rest if len(self.runs) > 1 else 'so nothing is scored'}."
        offset = (
            ""
            if trial.time_offset is None
            else f" Time offset: {trial.time_offset:+.4f} s, added to its times."
        )
        return f"{size} RMSE against {trial.reference_name}, on {trial.scored.sum()} of them.{offset}"

    def table(self) -> Table:
        if self.trial.scored is not None:
            return score_table({run.name: run.figures for run in self.runs})
        names = [run.name for run in self.runs] if len(self.runs) > 1 else []
        rows = [["filter", *(f"{name} °" for name in names), "µs/sample"]]
        for run in self.runs:
            apart = {name: each["total_rmse_deg"] for name, each in run.figures["difference_from"].items()}
            cost = run.figures.get("microseconds_per_sample", math.nan)
            figures = [*(apart.get(name, math.nan) for name in names), cost]
            rows.append([run.name, *(_formatted(figure, "{:.2f}") for figure in figures)])
        return rows

    def merged(self) -> Evaluation:
        """Filters whose figures agree as one run, under all their names."""
        groups: list[list[Run]] = []
        for run in self.runs:
            if alike := next((group for group in groups if _agree(group[0], run)), None):
                alike.append(run)
            else:
                groups.append([run])
        runs = [
            dataclasses.replace(first, name=", ".join(run.name for run in [first, *rest]))
            for first, *rest in groups
        ]
        return dataclasses.replace(self, runs=runs)

    def hints(self) -> list[str]:
        """What to know before trusting the table."""
        hints = [_FAVOURS_US * self.trial.reference_is_ours, self.runs[0].hint]
        hints += [f"{run.name}: {run.hint}" for run in self.runs if run.recorded and run.hint]
        if (wait := self.runs[0].figures.get("heading_known_s", 0.0)) > _NO_WAIT:
            hints.append(
                f"The heading was unknown for the first {wait:.0f} s, as the covariance said. The first "
                'figures include that wait; those marked "since" do not.'
            )
        if self.trial.scored is None:  # or else the table has them
            hints += [
                f"{run.name}: removed {heading} {_formatted(run.figures[key], form)}"
                for run in self.runs
                for key, heading, form in _OFFSETS
                if key in run.figures
            ]
        return list(filter(None, hints))

    def findings(self) -> list[Finding]:
        """Each kind once, in the words of the first filter that found it."""
        by_code: dict[str, Finding] = {}
        for run in self.runs:
            for finding in run.findings:
                by_code.setdefault(finding.code, finding)
        return list(by_code.values())


def _agree(one: Run, other: Run) -> bool:
    if one.recorded or other.recorded:
        return False
    if "difference_from" in one.figures:
        return one.figures["difference_from"][other.name]["total_rmse_deg"] < _ALIKE
    keys = [key for key in one.figures if key.endswith(("rmse_deg", "rmse_m")) or key == "coverage_3_sigma"]
    ours, theirs = ([run.figures.get(key, math.nan) for key in keys] for run in (one, other))
    return bool(np.isclose(ours, theirs, rtol=_ALIKE, atol=_ALIKE, equal_nan=True).all())


def score_table(figures: Mapping[str, Mapping[str, Any]]) -> Table:
    first = next(iter(figures.values()))
    waits = any(row.get("heading_known_s", 0.0) > _NO_WAIT for row in figures.values())
    columns = [column for column in _SCORES + _OFFSETS + _SINCE_KNOWN * waits if column[0] in first]
    rows = [
        [name, *(_formatted(row.get(key, math.nan), form) for key, _, form in columns)]
        for name, row in figures.items()
    ]
    return [["filter", *(heading for _, heading, _ in columns)], *rows]


def mean_scores(evaluations: Sequence[Evaluation]) -> tuple[int, dict[str, dict[str, float]]]:
    """The number of trials that have a reference, and the mean figures of each row that they all have."""
    scored = [
        {run.name: run.figures for run in each.runs} for each in evaluations if each.trial.scored is not None
    ]
    return len(scored), {
        name: {
            key: sum(rows[name][key] for rows in scored) / len(scored)
            for key, _, _ in _SCORES + _SINCE_KNOWN
            if all(key in rows[name] for rows in scored)
        }
        for name in (scored[0] if scored else ())
        if all(name in rows for rows in scored)
    }


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )


def as_json(evaluations: Sequence[Evaluation], parameters: Mapping[str, Any]) -> str:
    recordings = [
        {
            "path": each.trial.name,
            "samples": len(each.trial.elapsed),
            "duration_s": float(each.trial.elapsed[-1]),
            "reference": each.trial.reference_name,
            "scored_samples": 0 if each.trial.scored is None else int(each.trial.scored.sum()),
            "time_offset_s": each.trial.time_offset,
            "notes": [*each.trial.notes, *each.hints()],
            "filters": {
                run.name: run.figures
                | {
                    "findings": [
                        {"code": f.code, "level": f.level, "message": f.message} for f in run.findings
                    ]
                }
                for run in each.runs
                if not run.recorded
            },
            "recorded": {run.name: run.figures for run in each.runs if run.recorded},
        }
        for each in evaluations
    ]
    means = mean_scores(evaluations)[1]
    document = {
        "format_version": 1,
        "parameters": dict(parameters),
        "smoothed": any(each.smoothed for each in evaluations),
        "recordings": recordings,
        "mean": {name: figures for name, figures in means.items() if name in FILTERS},
        "mean_recorded": {name: figures for name, figures in means.items() if name not in FILTERS},
    }
    return json.dumps(_with_nulls(document), indent=2, allow_nan=False) + "\n"


def _formatted(value: float | list[float], form: str) -> str:
    if isinstance(value, list):
        return " ".join(_formatted(item, form) for item in value)
    return form.format(value) if math.isfinite(value) else "-"


def _with_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_with_nulls, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
