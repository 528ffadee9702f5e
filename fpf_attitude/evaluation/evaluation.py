"""One recording's evaluation: its figures, what to know of them, and the verdict."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from fpf_attitude.diagnosis.findings import VERDICTS, Finding
from fpf_attitude.evaluation.course import Course
from fpf_attitude.evaluation.metrics import HeadingError
from fpf_attitude.evaluation.report import tables
from fpf_attitude.evaluation.report.rendering import render
from fpf_attitude.evaluation.running import Run
from fpf_attitude.evaluation.trial import SMOOTHED, Trial
from fpf_attitude.recordings.aids import AIDS

_TILT_LIMITS, _HEADING_LIMITS = (5.0, 15.0), (10.0, 30.0)  # ° over which it is a warning, and an error
_NO_WAIT = 2.0  # s


@dataclasses.dataclass(frozen=True)
class Evaluation:
    trial: Trial
    runs: list[Run]  # the filters, and then the orientations that the recording holds
    course: Course | None

    @property
    def rows(self) -> dict[str, tables.Figures]:
        return {run.name: run.figures for run in self.runs}

    @property
    def wait(self) -> float:
        """For north, in s, if it is worth a mention."""
        wait = self.runs[0].figures.get("heading_known_s", 0.0)
        return wait if self.trial.has_north and wait > _NO_WAIT else 0.0

    def groups(self) -> dict[str, str]:
        return tables.groups(self.rows, self._hidden())

    def table(self) -> tables.Table:
        if self.trial.scored is None:
            return tables.difference_table(self.rows)
        return tables.score_table(self.rows, self._hidden())

    def _hidden(self) -> list[str]:
        """The columns that would say nothing."""
        hidden = [] if self.wait else [*tables.SINCE_KNOWN]
        if not self.runs[0].figures.get("heading_origin_deg"):
            hidden.append("heading_error_deg")
        if self.trial.shows_drift:
            hidden += tables.WITH_YAW_ORIGIN
        return hidden

    def hints(self) -> list[str]:
        """What to know before trusting the table."""
        return render("hints.txt", evaluation=self).splitlines()

    def findings(self) -> list[Finding]:
        """Each kind once, in the words of the first filter that found it."""
        by_code: dict[str, Finding] = {}
        for run in self.runs:
            for finding in run.findings:
                by_code.setdefault(finding.code, finding)
        return list(by_code.values())

    def _judging_course(self) -> HeadingError | None:
        """A reference comes first, unless it is ours, is doubtful, or has another north."""
        trial = self.trial
        is_doubtful = trial.reference_is_doubtful or trial.request.reference == SMOOTHED
        has_other_north = trial.has_north and self.runs[0].figures.get("heading_origin_deg")
        if self.course and (not trial.reference_name or is_doubtful or has_other_north):
            return self.course.error
        return None

    def headline(self) -> dict[str, Any]:
        """The first filter's figures that are judged, and what its heading is measured against."""
        figures, against = self.runs[0].figures, self.trial.reference_name
        if course := self._judging_course():
            figures, against = figures | course.figures(self.trial.has_north), "GNSS course"
        return {key: figures[key] for key in tables.HEADLINE if key in figures} | {"against": against}

    def verdict(self) -> tuple[str, str]:
        """With its reason."""
        problems = [(each.level, each.message) for each in self.findings() if each.level in VERDICTS]
        problems += self._large_errors()
        problems += [("warning", text) for text in self.trial.warnings]
        if not problems:
            return "ok", "" if self.headline()["against"] else "no reference or GNSS course to test it by"
        level, text = min(problems, key=lambda problem: VERDICTS.index(problem[0]))
        reason = re.split(r"\.\s|\.$", text)[0]
        return level, reason + (f" (and {len(problems) - 1} more)" if len(problems) > 1 else "")

    def _large_errors(self) -> Iterator[tuple[str, str]]:
        trial, by_course = self.trial, self._judging_course()
        tilt, size, drift = (self.headline().get(key, 0.0) for key in tables.HEADLINE)
        other = "the GNSS course" if by_course else "the reference"
        heading = by_course or self.runs[0].heading
        if tilt > _TILT_LIMITS[0]:
            is_error = tilt > _TILT_LIMITS[1] and not trial.reference_is_doubtful
            yield "error" if is_error else "warning", f"the tilt is {tilt:.0f}° from the reference"
        if drift > _HEADING_LIMITS[0]:  # with no north, any gyro drifts that far in time
            yield "warning", f"the heading drifts {drift:.0f}° from {other}"
        if trial.has_north and heading and heading.is_mostly_offset:
            if by_course or not trial.reference_has_own_north:  # it may be a mounting, or another north
                yield "warning", f"the heading is offset by {heading.offset:+.0f}° from {other}"
        elif size > _HEADING_LIMITS[0]:
            is_error = size > _HEADING_LIMITS[1] and (by_course or not trial.reference_is_doubtful)
            yield "error" if is_error else "warning", f"the heading is {size:.0f}° from {other}"

    def as_entry(self) -> dict[str, Any]:
        """Of the JSON's `recordings`."""
        trial, (verdict, reason) = self.trial, self.verdict()
        course = self.course and self.course.error
        return {
            "path": trial.name,
            "verdict": verdict,
            "reason": reason,
            "headline": self.headline(),
            "samples": len(trial.elapsed),
            "duration_s": float(trial.elapsed[-1]),
            "reference": trial.reference_name,
            "scored_samples": 0 if trial.scored is None else int(trial.scored.sum()),
            "time_offset_s": trial.time_offset,
            "has_north": trial.has_north,
            "gnss_course": course and course.figures(trial.has_north),
            "used_gnss": bool(trial.settings.get("use_gnss")),
            "unused_aids": sorted({AIDS[aid].setting for aid in trial.unused_aids}),
            "notes": [*trial.notes, *self.hints()],
            "filters": {run.name: _with_findings(run) for run in self.runs if not run.recorded},
            "recorded": {run.name: run.figures for run in self.runs if run.recorded},
        }


def _with_findings(run: Run) -> dict[str, Any]:
    findings = [{"code": each.code, "level": each.level, "message": each.message} for each in run.findings]
    return run.figures | {"findings": findings}
