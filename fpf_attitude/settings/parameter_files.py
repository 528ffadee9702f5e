"""ROS parameter files and `name:=value`, read without ROS."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from fpf_attitude.errors import InputError
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.node import NodeSettings, sort_parameters
from fpf_attitude.settings.options import options_of

_log = logging.getLogger("fpf_attitude")
_OUR_NODE = ("fpf_attitude", "*", "**")
_OWN_FORMAT = re.compile(rb"#.*fpf-attitude.*format_version: (\d+)")  # in a comment, which ROS allows
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(
    ("false", "no", "off", "n"), False
)


@dataclasses.dataclass(frozen=True)
class Parameters:
    """What the user set, already checked."""

    estimator: dict[str, Any]  # keyword arguments for Estimator
    node: NodeSettings
    files: tuple[Path, ...] = ()


def load_parameters(files: Sequence[Path] = (), assignments: Sequence[str] = ()) -> Parameters:
    """Later files win over earlier ones, and assignments over all files."""
    values: dict[str, Any] = {}
    for path in files:
        from_file = read_parameter_file(path)
        # As in the node, a stray name in a file is only reported: files are shared between nodes.
        for line in sort_parameters(from_file).unknown:
            _log.warning("%s: %s", path, line)
        values |= from_file
    typed = dict(map(_parse_assignment, assignments))
    if unknown := sort_parameters(typed).unknown:
        raise InputError(unknown[0])
    parameters = sort_parameters(values | typed)
    Settings.from_mapping(parameters.estimator)
    for notice in parameters.notices:
        _log.info(notice)
    return Parameters(parameters.estimator, parameters.node, tuple(files))


def read_parameter_file(path: Path) -> dict[str, Any]:
    """The values for `fpf_attitude` and the wildcards; failing those, for the file's only node."""
    if (stated := _OWN_FORMAT.match(path.read_bytes())) and stated[1] != b"1":
        raise InputError(f"{path}: comes from a newer fpf-attitude; upgrade, or run calibrate again")
    sections = _read_sections(path)
    if not sections:
        raise InputError(f"{path}: no parameters; put them under 'fpf_attitude:' and then 'ros__parameters:'")
    ours = [(node, values) for node, values in sections if node.rpartition("/")[2] in _OUR_NODE]
    nodes = [node for node, _ in ours or sections if "*" not in node]
    if len(set(nodes)) > 1:
        raise InputError(f"{path}: has parameters for {', '.join(nodes)}; keep just one, named fpf_attitude")
    if not ours:
        _log.info("%s: using the parameters of node %s", path, nodes[0])
    try:
        return {name: _convert(name, text) for _, values in ours or sections for name, text in values.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def nodes_in_file(path: Path) -> list[str]:
    """The names and patterns that head the file's sections; none if it is not valid YAML."""
    try:
        return [node for node, _ in _read_sections(path)]
    except InputError:
        return []


def _read_sections(path: Path) -> list[tuple[str, dict[str, Any]]]:
    try:
        return list(_node_sections(yaml.load(path.read_bytes(), yaml.BaseLoader), ""))
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", "unreadable text")
        raise InputError(f"{place}: not valid YAML ({problem}); correct it, and save it as UTF-8") from None


def _node_sections(tree: Any, node: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            if key == "ros__parameters":
                yield node, branch if isinstance(branch, dict) else {}
            else:
                yield from _node_sections(branch, f"{node}/{key.strip('/')}")


def _parse_assignment(assignment: str) -> tuple[str, Any]:
    name, separator, text = (part.strip() for part in assignment.partition(":="))
    if not separator:
        raise InputError(f"-p takes name:=value, such as use_mag:=false, not {assignment!r}")
    value: Any = text
    if text.startswith(("[", "'", '"')):
        with contextlib.suppress(yaml.YAMLError):
            value = yaml.load(text, yaml.BaseLoader)
    return name, _convert(name, value)


def _convert(name: str, text: Any) -> Any:
    """Type a value by its parameter. YAML's own rules would take 1e-3 for text, and frame `on` for true."""
    option = (options_of(Settings) | options_of(NodeSettings)).get(name)
    if option is None:
        return text
    value = text
    with contextlib.suppress(ValueError, TypeError):
        if option.kind is bool:
            value = _BOOLEANS.get(str(text).lower(), text)
        elif option.kind is tuple:
            value = [float(item) for item in (text.split(",") if isinstance(text, str) else text)]
        elif option.kind is not str:
            value = int(text) if str(text).isdigit() else float(text)
    return option.check(name, value)
