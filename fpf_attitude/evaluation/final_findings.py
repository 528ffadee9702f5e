"""What to say of a finished run, and whether its estimate is worth keeping."""

from __future__ import annotations

import numpy as np

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator


def final_findings(estimator: Estimator, name: str) -> list[Finding]:
    """The findings worth reading. A recording that gives no attitude at all is refused, with the cause."""
    findings = estimator.findings()
    if weightless := [finding for finding in findings if finding.code == "no_gravity" and finding.active]:
        raise InputError(f"{name}: tilt cannot be had from this recording.\n{weightless[0].message}")
    if np.isnan(estimator.quat_wxyz).any():
        cause = (
            findings[0].message if findings else "Check that the acceleration is raw, with gravity left in."
        )
        raise InputError(f"{name}: no sample was usable to start from.\n{cause}")
    return findings
