"""The outcome of one test of a recording."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A finding, and the settings that mend it, if any do."""

    code: str
    level: str  # "ok", "info", "warning" or "error"
    message: str
    remedy: dict[str, Any] = dataclasses.field(default_factory=dict)


def has_lasting_error(verdicts: Iterable[Verdict]) -> bool:
    """One that no setting mends."""
    return any(each.level == "error" and not each.remedy for each in verdicts)


def remedies_of(verdicts: Iterable[Verdict]) -> dict[str, Any]:
    return {name: value for verdict in verdicts for name, value in verdict.remedy.items()}
