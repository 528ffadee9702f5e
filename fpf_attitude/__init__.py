"""Attitude from a gyro, an accelerometer and a magnetometer. Only the names in `__all__` are public."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fpf_attitude.attitude_filter import AttitudeFilter
    from fpf_attitude.diagnosis.findings import Finding
    from fpf_attitude.errors import InputError
    from fpf_attitude.estimator import Estimator, estimate
    from fpf_attitude.loading import load
    from fpf_attitude.smoother import smooth
    from fpf_attitude.stream.result import Result
    from fpf_attitude.stream.samples import Status

__version__ = "0.3.0"
__all__ = [
    "AttitudeFilter",
    "Estimator",
    "Finding",
    "InputError",
    "Result",
    "Status",
    "estimate",
    "load",
    "smooth",
]

_HOMES = {
    "AttitudeFilter": "attitude_filter",
    "Estimator": "estimator",
    "Finding": "diagnosis.findings",
    "InputError": "errors",
    "Result": "stream.result",
    "Status": "stream.samples",
    "estimate": "estimator",
    "load": "loading",
    "smooth": "smoother",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: the node has to limit BLAS's threads before NumPy is imported.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]
