"""Keeping what the estimator has learnt of its sensor from one run to the next. This needs no ROS 2."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator
from fpf_attitude.recordings.writers.parameters import save_parameters
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.parameter_files import load_calibration, read_parameter_file
from fpf_attitude.settings.plausibility import OF_VEHICLE

# Saved too, so that the next start can tell whether the calibration still holds.
_HOLDS_WITH = ("gyro_unit", "accel_unit", "gyro_axes", "accel_axes", "mag_axes")
_FIRST_SAVE, _SAVE_PERIOD = 20.0, 60.0  # s


class CalibrationFile:
    def __init__(self, name: str) -> None:
        self._path = Path(os.path.abspath(os.path.expanduser(name))) if name else None
        self._on_loading: Finding | None = None
        self._in_place: dict[str, Any] = {}
        self._failure = ""
        self._due = time.monotonic() + _FIRST_SAVE
        self._samples_saved = 0.0
        self._writer: threading.Thread | None = None

    def load(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The estimator's settings: those given, with the file's if it can be used."""
        if self._path is None:
            return dict(given)
        settings, warning = load_calibration(self._path, given)
        before = Settings.from_mapping(given)
        if warning:
            self._on_loading = Finding("calibration_file", "warning", warning)
            # So that what was not used is replaced in the file, even if the vehicle is never driven.
            with contextlib.suppress(InputError, OSError):
                chosen, saved = Settings.from_mapping(settings), read_parameter_file(self._path)
                self._in_place = {name: getattr(chosen, name) for name in OF_VEHICLE if name in saved}
        elif settings != given:
            taken = [
                name for name in _HOLDS_WITH if name in settings and settings[name] != getattr(before, name)
            ]
            text = f"Starting from the calibration in {self._path}"
            text += "".join(f", with its {name} {settings[name]}" for name in taken)
            self._on_loading = Finding("calibration_file", "info", text)
        return settings

    def save(self, estimator: Estimator) -> tuple[bool, str]:
        """Whether it is saved, and a line that says so or why not."""
        if self._path is None:
            return False, "Nothing is saved, as calibration_file is not set"
        self._wait_for_writer()
        self._write(self._path, self._values(estimator))
        return not self._failure, self._failure or f"Saved the calibration in {self._path}"

    def save_if_due(self, estimator: Estimator) -> None:
        """In a thread, as a memory card can take a second over it."""
        is_writing = self._writer and self._writer.is_alive()
        if self._path and time.monotonic() >= self._due and self._has_news(estimator) and not is_writing:
            self._due = time.monotonic() + _SAVE_PERIOD
            self._writer = threading.Thread(target=self._write, args=(self._path, self._values(estimator)))
            self._writer.start()

    def close(self, estimator: Estimator) -> str:
        """Save a last time, and return why that failed, if it did. A run with no samples leaves the file."""
        self._wait_for_writer()
        if self._path and (self._has_news(estimator) or self._failure):
            self.save(estimator)
        return self._failure

    def findings(self) -> Iterator[Finding]:
        if self._on_loading:
            yield self._on_loading
        if self._failure:
            yield Finding("calibration_not_saved", "warning", self._failure)

    def _has_news(self, estimator: Estimator) -> bool:
        return estimator.statistics()["imu_samples"] not in (0, self._samples_saved)

    def _values(self, estimator: Estimator) -> dict[str, Any]:
        self._samples_saved = estimator.statistics()["imu_samples"]
        learnt = estimator.calibration()
        learnt |= {name: value for name, value in self._in_place.items() if name not in learnt}
        return learnt | {name: getattr(estimator.settings, name) for name in _HOLDS_WITH}

    def _write(self, path: Path, values: dict[str, Any]) -> None:
        try:
            save_parameters(path, values, replace_damaged=True)
        except (InputError, OSError) as error:
            self._failure = f"The calibration cannot be saved in calibration_file: {error}"
        else:
            self._failure, self._on_loading = "", None

    def _wait_for_writer(self) -> None:
        if self._writer:
            self._writer.join()
