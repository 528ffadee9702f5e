"""Attitude from a gyro, an accelerometer and a magnetometer. Only the names in `__all__` are public."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fpf_attitude.attitude_filter import AttitudeFilter
    from fpf_attitude.diagnosis.findings import Finding
    from fpf_attitude.errors import InputError
    from fpf_attitude.estimator import Estimator, estimate
    from fpf_attitude.smoother import smooth
    from fpf_attitude.stream.samples import Result, Status

__version__ = "0.3.0"
__all__ = ["AttitudeFilter", "Estimator", "Finding", "InputError", "Result", "Status", "estimate", "smooth"]

_HOMES = {
    "AttitudeFilter": "attitude_filter",
    "Estimator": "estimator",
    "Finding": "diagnosis.findings",
    "InputError": "errors",
    "Result": "stream.samples",
    "Status": "stream.samples",
    "estimate": "estimator",
    "smooth": "smoother",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: the node has to limit BLAS's threads before NumPy is imported.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
