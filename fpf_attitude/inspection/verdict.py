"""The outcome of one test of a recording."""

from __future__ import annotations

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A finding, and the settings that mend it, if any do."""

    code: str
    level: str  # "ok", "info", "warning" or "error"
    message: str
    remedy: dict[str, Any] = dataclasses.field(default_factory=dict)
