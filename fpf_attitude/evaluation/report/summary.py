"""All the recordings together: their verdicts, their means, and the JSON."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

from fpf_attitude.diagnosis.findings import VERDICTS
from fpf_attitude.evaluation.report import tables
from fpf_attitude.evaluation.report.tables import HEADLINE
from fpf_attitude.settings.estimator import FILTERS

_EITHER = ("heading_error_deg", "heading_drift_deg")  # a recording has one of them


@dataclasses.dataclass(frozen=True)
class Summary:
    entries: list[dict[str, Any]]  # of the JSON, in the order given, with those that failed
    parameters: dict[str, Any]
    smoothed: bool

    def order(self) -> list[int]:
        """Worst first: by the verdict, and then by the largest figure."""
        verdicts = [VERDICTS.index(entry["verdict"]) for entry in self.entries]
        sizes = [max(entry["headline"].get(key, 0) for key in HEADLINE) for entry in self.entries]
        return sorted(range(len(self.entries)), key=lambda number: (verdicts[number], -sizes[number]))

    @property
    def verdict(self) -> str:
        return self.entries[self.order()[0]]["verdict"]

    def table(self) -> tables.Table:
        table = [["verdict", "recording", *(tables.COLUMNS[key][0] for key in HEADLINE), "against", "reason"]]
        for entry in (self.entries[number] for number in self.order()):
            figures = [tables.cell(entry["headline"], key) for key in HEADLINE]
            against = entry["headline"]["against"] or "-"
            table.append([entry["verdict"], entry["path"], *figures, against, entry["reason"]])
        return table

    def scored(self) -> list[dict[str, tables.Figures]]:
        """The rows of each recording that has a reference."""
        return [entry["filters"] | entry["recorded"] for entry in self.entries if entry.get("reference")]

    def means(self) -> dict[str, dict[str, float]]:
        """Of each row that they all have."""
        scored, means = self.scored(), dict[str, dict[str, float]]()
        for name in [name for rows in scored[:1] for name in rows if all(name in each for each in scored)]:
            means[name] = {}
            for key in tables.COLUMNS:
                values = [rows[name][key] for rows in scored if key in rows[name]]
                if key not in tables.OFFSETS and len(values) >= (1 if key in _EITHER else len(scored)):
                    means[name][key] = sum(values) / len(values)
        return means

    def mean_table(self) -> tables.Table:
        """Without the figures that hold an arbitrary origin of yaw, or a wait for north."""
        hidden = {*tables.WITH_YAW_ORIGIN, *tables.SINCE_KNOWN}
        if not any(next(iter(rows.values()))["heading_origin_deg"] for rows in self.scored()):
            hidden -= {"convergence_time_s", "coverage_3_sigma"}
        return tables.score_table(self.means(), hidden)

    def as_json(self) -> str:
        means = self.means()
        document = {
            "format_version": 1,
            "verdict": self.verdict,
            "parameters": self.parameters,
            "smoothed": self.smoothed,
            "recordings": [entry for entry in self.entries if entry["verdict"] != "failed"],
            "failed": [entry for entry in self.entries if entry["verdict"] == "failed"],
            "mean": {name: figures for name, figures in means.items() if name in FILTERS},
            "mean_recorded": {name: figures for name, figures in means.items() if name not in FILTERS},
        }
        with_nulls = json.loads(json.dumps(document), parse_constant=lambda _: None)  # for NaN and infinity
        return json.dumps(with_nulls, indent=2) + "\n"
