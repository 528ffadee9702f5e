"""The templates: the page, which has no script and nothing to fetch, and the terminal's text."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import jinja2

from fpf_attitude.diagnosis.findings import VERDICTS
from fpf_attitude.evaluation import metrics
from fpf_attitude.evaluation.report import charts, tables
from fpf_attitude.pose.map import KNOWN_HEADING
from fpf_attitude.recordings.aids import AIDS

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=jinja2.select_autoescape(disabled_extensions=["txt"], default=True),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(charts=charts, metrics=metrics, tables=tables, AIDS=AIDS, VERDICTS=VERDICTS)
TEMPLATES.globals["KNOWN_DEGREES"] = math.degrees(math.sqrt(KNOWN_HEADING))


def render(name: str, **values: Any) -> str:
    return TEMPLATES.get_template(name).render(values).strip()
