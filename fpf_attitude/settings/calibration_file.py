"""Reading `calibration_file`: whose it is, and which of it and the given parameters is in force."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.settings import plausibility
from fpf_attitude.settings.estimator import CALIBRATION_PARTS, READING_SETTINGS, Settings
from fpf_attitude.settings.merging import read_note
from fpf_attitude.settings.node import sort_parameters
from fpf_attitude.settings.parameter_files import read_parameter_file

_NEW = Settings()
_CALIBRATION = {name for names in CALIBRATION_PARTS.values() for name in names}


@dataclasses.dataclass(frozen=True)
class Origin:
    """Who saved a file. It is empty for one that `calibrate` wrote last, or a node before release 0.3."""

    node: str = ""
    frame: str = ""  # the IMU's
    given: dict[str, Any] = dataclasses.field(default_factory=dict)  # by part, what it was learnt on top of

    def as_note(self) -> str:
        return json.dumps(dataclasses.asdict(self))


@dataclasses.dataclass(frozen=True)
class Loaded:
    settings: dict[str, Any]  # for the estimator: those given, with the file's
    summary: str = ""  # of what is in force
    warning: str = ""
    unusable: tuple[str, ...] = ()  # the file's settings that can never be used with those given
    taken: tuple[str, ...] = ()  # those of its calibration that are in force


def read_origin(path: Path) -> Origin:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):  # loading it says what is wrong
        note = json.loads(read_note(path))
        return Origin(str(note["node"]), str(note["frame"]), dict(note["given"]))
    return Origin()


def given_part(part: str, given: Settings) -> dict[str, Any]:
    """Its settings that are not a new sensor's, as an `Origin` holds them."""
    names = [name for name in CALIBRATION_PARTS[part] if getattr(given, name) != getattr(_NEW, name)]
    return {name: np.array(getattr(given, name)).tolist() for name in names}


def load_calibration(path: Path, given: Mapping[str, Any], is_ours: bool = True) -> Loaded:
    """Of a file that is not ours, only the settings that say nothing of the sensor are taken."""
    try:
        saved = sort_parameters(read_parameter_file(path)).estimator
        Settings.from_mapping(saved | dict(given))
        Settings.from_mapping(dict(given) | saved)
    except FileNotFoundError:
        return Loaded(dict(given))
    except (InputError, OSError) as error:
        return Loaded(dict(given), warning=_not_used(str(error)))
    calibration = {name: saved.pop(name) for name in list(saved) if name in _CALIBRATION}
    if not is_ours:
        return Loaded({name: saved[name] for name in saved if name not in READING_SETTINGS} | dict(given))
    for name in READING_SETTINGS:
        if name in saved and given.get(name, saved[name]) != saved[name]:
            warning = _not_used(f"{path}: was made with {name} {saved[name]}, which is now {given[name]}")
            return Loaded(dict(given), warning=warning, unusable=tuple(calibration))

    chosen = Settings.from_mapping(given)
    wild = {name: calibration[name] for name in plausibility.implausible(calibration, chosen, measured=True)}
    unusable = tuple(name for name in calibration if name.removesuffix("_stddev") in wild)
    sound = {name: value for name, value in calibration.items() if name not in unusable}
    taken, summary = _in_force(sound, chosen, path)
    for name in READING_SETTINGS:
        if name in saved and saved[name] != getattr(chosen, name):
            summary += f". It also sets {name} {saved[name]}"
    values = " and ".join(f"{name} {np.round(value, 3).tolist()}" for name, value in wild.items())
    warning = f"{path}: no sound sensor has {values}, so that is learnt anew" if wild else ""
    return Loaded(saved | dict(given) | taken, summary, warning, unusable, tuple(taken))


def _not_used(reason: str) -> str:
    return f"calibration_file is not used, and the calibration is learnt anew: {reason}"


def _in_force(saved: Mapping[str, Any], given: Settings, path: Path) -> tuple[dict[str, Any], str]:
    """The file's values that replace those given, and a sentence that says which do."""
    origin, of_file, of_parameters = read_origin(path), [], []
    taken: dict[str, Any] = {}
    for part, names in CALIBRATION_PARTS.items():
        values = {name: saved[name] for name in names if name in saved}
        if not values:
            continue
        now = given_part(part, given)
        if part in origin.given:
            is_outdated = origin.given[part] != now
        else:
            is_outdated = _shows_no_error(values) or _is_less_sure(values, given)
        if now and is_outdated:
            of_parameters.append(part)
            continue
        taken |= values
        if part in origin.given or not _shows_no_error(values):
            of_file.append(part)
    if of_file:
        summary = f"Starting from the calibration in {path}: {', '.join(of_file)}"
    else:
        summary = f"No calibration in {path} is in force"
    if of_parameters:
        summary += f". The given parameters are in force instead of the file's {', '.join(of_parameters)}"
    return taken, summary


def _shows_no_error(values: Mapping[str, Any]) -> bool:
    """As in a file that was saved before anything was learnt."""
    errors = [name for name in values if not name.endswith(("_stddev", "_strength", "_wxyz"))]
    return all(
        np.all(np.abs(np.subtract(values[name], getattr(_NEW, name))) <= values.get(f"{name}_stddev", 0.0))
        for name in errors
    )


def _is_less_sure(values: Mapping[str, Any], given: Settings) -> bool:
    """Then it was not learnt on top of what is given. A standard deviation of 0 is unknown."""
    pairs = [(np.array(getattr(given, name)), values[name]) for name in values if name.endswith("_stddev")]
    return any(np.any((ours > 0.0) & (2.0 * ours < theirs)) for ours, theirs in pairs)
