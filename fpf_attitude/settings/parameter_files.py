"""ROS parameter files and `name:=value`, read without ROS."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAMLError

from fpf_attitude.errors import InputError
from fpf_attitude.settings import ros_yaml
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings, sort_parameters
from fpf_attitude.settings.options import options_of
from fpf_attitude.settings.ros_yaml import Document, Entry, Section

_log = logging.getLogger("fpf_attitude")
# Best first. The last is the name that imu_filter_madgwick's launch file gives it.
_OUR_NAMES = ("fpf_attitude", "imu_filter_madgwick", "imu_filter")
_OWN_FORMAT = re.compile(r"#.*fpf-attitude.*format_version: (\d+)")  # in a comment, which ROS allows
_OPTIONS = options_of(Settings) | options_of(NodeSettings)


@dataclasses.dataclass(frozen=True)
class Parameters:
    """What the user set, already checked."""

    estimator: dict[str, Any]  # keyword arguments for Estimator
    node: NodeSettings
    files: tuple[Path, ...] = ()
    calibrated_frame: str = ""  # of the IMU that `calibration_file` was saved for


def load_parameters(files: Sequence[Path] = (), assignments: Sequence[str] = ()) -> Parameters:
    """Files are merged as ROS merges them, and assignments win over all files."""
    by_heading: dict[str, dict[str, Any]] = {}
    latest: dict[str, tuple[Path, Any]] = {}
    for path in files:
        sections = _read_own_sections(path)
        for heading, section in sections.items():
            by_heading.setdefault(heading, {}).update(section)
        from_file = _flatten(sections)
        # As in the node, a stray name in a file is only reported: files are shared between nodes.
        for line in sort_parameters(from_file).unknown:
            _log.warning("%s: %s", path, line)
        latest |= {name: (path, value) for name, value in from_file.items()}
    values = _flatten(by_heading)
    for name, (path, value) in latest.items():
        if name in _OPTIONS and values[name] != value:
            _log.warning(
                "%s: %s is overridden by an earlier file, as ROS merges sections in the order in which their "
                "headings first appear; remove it from that file",
                path,
                name,
            )
    typed = dict(map(_parse_assignment, assignments))
    if unknown := sort_parameters(typed).unknown:
        raise InputError(unknown[0])
    parameters = sort_parameters(values | typed)
    Settings.from_mapping(parameters.estimator)
    for notice in parameters.notices:
        _log.info(notice)
    return Parameters(parameters.estimator, parameters.node, tuple(files))


def read_parameter_file(path: Path) -> dict[str, Any]:
    """The values that reach the node."""
    return _flatten(_read_own_sections(path))


def read_own_parameters(path: Path) -> dict[str, Any]:
    """Quietly, the settings in our own sections of a file that is about to be added to; it may not exist."""
    values: dict[str, Any] = {}
    with contextlib.suppress(InputError, OSError):  # whoever writes it says what is wrong
        for section in own_sections(_read_document(path).sections, path, guess=False):
            values |= {
                each.name: _entry_value(each, path, []) for each in section.entries if each.name in _OPTIONS
            }
    return values


def nodes_in_file(path: Path) -> list[str]:
    """The names and patterns that head the file's sections; none if it cannot be read."""
    try:
        return [section.node for section in ros_yaml.parse(ros_yaml.read_text(path)[0], path).sections]
    except InputError:
        return []


def open_document(text: str, path: Path) -> Document:
    if (stated := _OWN_FORMAT.match(text)) and stated[1] != "1":
        raise InputError(f"{path}: comes from a newer fpf-attitude; upgrade, or run calibrate again")
    return ros_yaml.parse(text, path)


def _read_document(path: Path) -> Document:
    return open_document(ros_yaml.read_text(path)[0], path)


def own_sections(sections: Sequence[Section], path: Path, guess: bool = True) -> list[Section]:
    """Those that reach the node under the best of its names; or as a guess, those of the only node."""
    wildcards = [section for section in sections if section.node.endswith("*")]
    named = ([each for each in sections if each.node.rpartition("/")[2] == name] for name in _OUR_NAMES)
    ours = next(filter(None, named), [] if wildcards or not guess else list(sections))
    nodes = list(dict.fromkeys(section.node for section in ours if "*" not in section.node))
    if len(nodes) > 1 or len({section.node.rpartition("/")[2] for section in ours}) > 1:
        names = ", ".join(dict.fromkeys(section.node for section in ours))
        raise InputError(f"{path}: has parameters for {names}; keep just one, named fpf_attitude")
    # With no full name to go by, the namespace is not known, and any of the patterns may be meant.
    candidates = set(ours + wildcards)
    return [
        section
        for section in sections
        if section in candidates and (not nodes or reaches(section.node, nodes[0]))
    ]


def reaches(pattern: str, full_name: str) -> bool:
    """Whether a section's heading matches a node: `*` stands for one name, and `**` for any number."""
    names, matched = full_name.split("/")[1:], {0}  # how many of the names the parts so far can stand for
    for part in pattern.split("/")[1:]:
        if part == "**":
            matched = {count for first in matched for count in range(first, len(names) + 1)}
        else:
            matched = {count + 1 for count in matched if count < len(names) and part in ("*", names[count])}
    return len(names) in matched


def _read_own_sections(path: Path) -> dict[str, dict[str, Any]]:
    """By heading, in the order of first appearance."""
    document = _read_document(path)
    if not document.sections:
        raise InputError(f"{path}: no parameters; put them under 'fpf_attitude:' and then 'ros__parameters:'")
    ours, refusals = own_sections(document.sections, path), list(document.refusals)
    by_heading: dict[str, dict[str, Any]] = {}
    for section in ours:
        values = {entry.name: _entry_value(entry, path, refusals) for entry in section.entries}
        by_heading.setdefault(section.heading, {}).update(values)
    if refusals:
        _log.warning("%s: the node would refuse this file; %s", path, refusals[0])
    if nodes := [section.node for section in ours if not section.node.endswith(("*", "/fpf_attitude"))]:
        _log.info("%s: using the parameters of node %s", path, nodes[0])
    for section in document.sections:
        if section not in ours and any(entry.name in _OPTIONS for entry in section.entries):
            _log.info("%s: the section for %s is another node's, and is passed over", path, section.node)
    return by_heading


def _flatten(by_heading: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {name: value for section in by_heading.values() for name, value in section.items()}


def _entry_value(entry: Entry, path: Path, refusals: list[str]) -> Any:
    value = ros_yaml.as_rcl_value(entry.value)
    if entry.name not in _OPTIONS:
        return value
    with contextlib.suppress(InputError):
        return _OPTIONS[entry.name].check(entry.name, value)
    try:
        meant = _convert(entry.name, ros_yaml.as_text(entry.value))
    except InputError as error:
        raise InputError(f"{path}, line {entry.line}: {error}") from None
    refusals.append(f"line {entry.line}: ROS reads {entry.name} as {value!r}, which is of the wrong type")
    return meant


def _parse_assignment(assignment: str) -> tuple[str, Any]:
    name, separator, text = (part.strip() for part in assignment.partition(":="))
    if not separator:
        raise InputError(f"-p takes name:=value, such as use_mag:=false, not {assignment!r}")
    value: Any = text
    is_text = name in _OPTIONS and _OPTIONS[name].kind is str  # a frame's name may begin with a bracket
    if text.startswith(("'", '"')) or (text.startswith("[") and not is_text):
        with contextlib.suppress(YAMLError, ValueError):
            value = next(map(ros_yaml.as_text, ros_yaml.compose(text)[0]), "")
    return name, _convert(name, value)


def _convert(name: str, text: Any) -> Any:
    """Type a value by its parameter. YAML's own rules would take 1e-3 for text, and frame `on` for true."""
    option = _OPTIONS.get(name)
    if option is None:
        return text
    value = text
    with contextlib.suppress(ValueError, TypeError):
        if option.kind is bool:
            value = ros_yaml.BOOLEANS.get(str(text).lower(), text)
        elif option.kind is tuple:
            value = [float(item) for item in (text.split(",") if isinstance(text, str) else text)]
        elif option.kind is not str:
            value = int(text) if str(text).isdigit() else float(text)
    return option.check(name, value)
