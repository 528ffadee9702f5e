"""Reading `calibration_file`: whose it is, and which of it and the given parameters is in force."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.settings import plausibility
from fpf_attitude.settings.estimator import CALIBRATION_PARTS, READING_SETTINGS, Settings
from fpf_attitude.settings.merging import read_note
from fpf_attitude.settings.node import sort_parameters
from fpf_attitude.settings.parameter_files import Parameters, read_own_parameters, read_parameter_file

_log = logging.getLogger("fpf_attitude")
_NEW = Settings()
_CALIBRATION = {name for names in CALIBRATION_PARTS.values() for name in names}


@dataclasses.dataclass(frozen=True)
class Origin:
    """Who saved a file. It is empty for one that `calibrate` wrote last, or a node before release 0.3."""

    node: str = ""
    frame: str = ""  # the IMU's
    given: dict[str, Any] = dataclasses.field(default_factory=dict)  # by part, what it was learnt on top of
    units: list[str] = dataclasses.field(default_factory=list)  # those of READING_SETTINGS that were given

    def as_note(self) -> str:
        return json.dumps(dataclasses.asdict(self))


@dataclasses.dataclass(frozen=True)
class Loaded:
    settings: dict[str, Any]  # for the estimator: those given, with the file's
    summary: str = ""  # of what is in force
    warning: str = ""
    unusable: tuple[str, ...] = ()  # the file's settings that can never be used with those given
    taken: tuple[str, ...] = ()  # those of its calibration that are in force
    given: dict[str, Any] = dataclasses.field(default_factory=dict)  # as an `Origin`'s, for every part


def with_calibration(parameters: Parameters) -> Parameters:
    """Load `calibration_file` as the node does. Only the node keeps it up to date."""
    if not parameters.node.calibration_file:
        return parameters
    path = Path(os.path.expanduser(parameters.node.calibration_file))
    origin = read_origin(path)
    loaded = load_calibration(path, origin, parameters.estimator, parameters.files)
    if loaded.warning:
        _log.warning("%s", loaded.warning)
    if loaded.summary:
        _log.info("%s", loaded.summary)
    elif not loaded.warning:
        _log.info("calibration_file %s does not exist; the node writes it, or calibrate -o does", path)
    return dataclasses.replace(parameters, estimator=loaded.settings, calibrated_frame=origin.frame)


def read_origin(path: Path) -> Origin:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):  # loading it says what is wrong
        note = json.loads(read_note(path))
        return Origin(str(note["node"]), str(note["frame"]), dict(note["given"]), list(note["units"]))
    return Origin()


def given_part(part: str, given: Settings) -> dict[str, Any]:
    """Its settings that are not a new sensor's, as an `Origin` holds them."""
    names = [name for name in CALIBRATION_PARTS[part] if getattr(given, name) != getattr(_NEW, name)]
    return {name: np.array(getattr(given, name)).tolist() for name in names}


def load_calibration(
    path: Path, origin: Origin, given: Mapping[str, Any], files: Iterable[Path] = (), is_ours: bool = True
) -> Loaded:
    """`files` are those that `given` comes from. If it is not ours, nothing of its sensor is taken."""
    try:
        saved, saved_at = sort_parameters(read_parameter_file(path)).estimator, path.stat().st_mtime
        Settings.from_mapping(saved | dict(given))
        Settings.from_mapping(dict(given) | saved)
        newer = {
            name for file in files if file.stat().st_mtime > saved_at for name in read_own_parameters(file)
        }
    except FileNotFoundError:
        return Loaded(dict(given))
    except (InputError, OSError) as error:
        return Loaded(dict(given), warning=_not_used(str(error)))
    calibration = {name: saved.pop(name) for name in list(saved) if name in _CALIBRATION}
    units = {name: saved.pop(name) for name in READING_SETTINGS if name in saved}
    chosen = Settings.from_mapping(given)
    if not is_ours:
        return Loaded(saved | dict(given))
    for name, unit in units.items():
        # One that came from the parameters must not outlive them, or a mistake would stay for good.
        if (name in given or name in origin.units) and getattr(chosen, name) != unit:
            warning = _not_used(f"{path}: was made with {name} {unit}, which is now {getattr(chosen, name)}")
            return Loaded(saved | dict(given), warning=warning, unusable=tuple(calibration))

    wild = {name: calibration[name] for name in plausibility.implausible(calibration, chosen, measured=True)}
    unusable = tuple(name for name in calibration if name.removesuffix("_stddev") in wild)
    sound = {name: value for name, value in calibration.items() if name not in unusable}
    rests_on = _rests_on(sound, chosen, newer) | origin.given
    taken, summary = _in_force(sound, chosen, rests_on, path)
    for name, unit in units.items():
        if unit != getattr(chosen, name):
            summary += f". It also sets {name} {unit}"
    values = " and ".join(f"{name} {np.round(value, 3).tolist()}" for name, value in wild.items())
    warning = f"{path}: no sound sensor has {values}, so that is learnt anew" if wild else ""
    return Loaded(saved | units | dict(given) | taken, summary, warning, unusable, tuple(taken), rests_on)


def _not_used(reason: str) -> str:
    return f"calibration_file is not used, and the calibration is learnt anew: {reason}"


def _by_part(saved: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for part, names in CALIBRATION_PARTS.items():
        if values := {name: saved[name] for name in names if name in saved}:
            yield part, values


def _rests_on(saved: Mapping[str, Any], given: Settings, newer: set[str]) -> dict[str, Any]:
    """For a file that does not say: on what is given now, unless something shows that it cannot have."""
    found = {}
    for part, values in _by_part(saved):
        is_older = not newer.isdisjoint(CALIBRATION_PARTS[part])
        rests_on_nothing = is_older or _shows_no_error(values) or _is_less_sure(values, given)
        found[part] = {} if rests_on_nothing else given_part(part, given)
    return found


def _in_force(
    saved: Mapping[str, Any], given: Settings, rests_on: Mapping[str, Any], path: Path
) -> tuple[dict[str, Any], str]:
    """The file's values that replace those given, and the sentences that say which do."""
    taken: dict[str, Any] = {}
    of_file, replaced, of_parameters = [], [], []
    for part, values in _by_part(saved):
        now = given_part(part, given)
        is_given = any(map(_is_error, now))
        if is_given and now != rests_on[part]:
            of_parameters.append(part)
            continue
        taken |= values
        if values.get("field_strength") or not _shows_no_error(values):
            of_file.append(part)
        if is_given:
            replaced.append(part)
    sentences = [f"No calibration in {path} is in force"]
    if of_file:
        sentences = [f"Starting from the calibration in {path}: {', '.join(of_file)}"]
    if replaced:
        sentences.append(f"It replaces the given {', '.join(replaced)}")
    if of_parameters:
        sentences.append(
            f"The given parameters are in force instead of the file's {', '.join(of_parameters)}"
        )
    return taken, ". ".join(sentences)


def _is_error(name: str) -> bool:
    """Rather than a setting that only says how sure an error is, or when it holds."""
    return not name.endswith(("_stddev", "_strength", "_wxyz"))


def _shows_no_error(values: Mapping[str, Any]) -> bool:
    """As in a file that was saved before anything was learnt."""
    return all(
        np.all(np.abs(np.subtract(values[name], getattr(_NEW, name))) <= values.get(f"{name}_stddev", 0.0))
        for name in filter(_is_error, values)
    )


def _is_less_sure(values: Mapping[str, Any], given: Settings) -> bool:
    """Then it was not learnt on top of what is given. A standard deviation of 0 is unknown."""
    pairs = [(np.array(getattr(given, name)), values[name]) for name in values if name.endswith("_stddev")]
    return any(np.any((ours > 0.0) & (2.0 * ours < theirs)) for ours, theirs in pairs)
