"""Which nodes the `--params-file`s address. ROS 2 silently ignores a file that names another node."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path

from fpf_attitude.settings.parameter_files import nodes_in_file, reaches

_NODE_NAME = "fpf_attitude"
_REPLACED_NODE = "imu_filter_madgwick"
_OUR_NAMES = (_NODE_NAME, _REPLACED_NODE, "imu_filter")  # the last is from its launch file


def addressed_nodes(arguments: Sequence[str]) -> dict[str, list[str]]:
    """For each parameter file on a command line, the node names and patterns that head its sections."""
    paths = [path for flag, path in itertools.pairwise(arguments) if flag == "--params-file"]
    return {path: nodes_in_file(Path(path)) for path in paths if Path(path).is_file()}


def default_node_name(files: dict[str, list[str]]) -> str:
    """Given a file written for the node that it replaces, the node takes that name, so the file holds."""
    return _first_addressed(files, (_NODE_NAME, _REPLACED_NODE))


def launched_node_name(paths: Sequence[Path]) -> str:
    """The same for our launch file, which stands in for that node's launch file too."""
    return _first_addressed({str(path): nodes_in_file(path) for path in paths}, _OUR_NAMES)


def _first_addressed(files: dict[str, list[str]], names: Sequence[str]) -> str:
    addressed = {_base_name(node) for nodes in files.values() for node in nodes}
    return next((name for name in names if name in addressed), _NODE_NAME)


def describe_ignored(files: dict[str, list[str]], full_name: str) -> list[str]:
    """A line for each file whose parameters seem meant for the node, but miss it."""
    name, lines = _base_name(full_name), []
    for path, nodes in files.items():
        matching = [node for node in nodes if reaches(node, full_name)]
        # Beside a wildcard's section, those of unrelated nodes are no sign of a mistake.
        missed = [node for node in nodes if not matching or _base_name(node) in (name, *_OUR_NAMES)]
        if missed and name not in map(_base_name, matching):
            lines.append(
                f"{path}: the parameters for {', '.join(missed)} are ignored, as this node is {full_name}. "
                f"Head their section with /**/{name}."
            )
    return lines


def _base_name(node: str) -> str:
    return node.rpartition("/")[2]
