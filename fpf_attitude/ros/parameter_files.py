"""Which nodes the `--params-file`s address. ROS 2 silently ignores a file that names another node."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from fpf_attitude.parameters import nodes_in_file

NODE_NAME = "fpf_attitude"
_REPLACED_NODE = "imu_filter_madgwick"


def addressed_nodes(arguments: Sequence[str]) -> dict[str, list[str]]:
    """For each parameter file on a command line, the node names and patterns that head its sections."""
    paths = [path for flag, path in itertools.pairwise(arguments) if flag == "--params-file"]
    return {path: nodes_in_file(Path(path)) for path in paths if Path(path).is_file()}


def default_node_name(files: dict[str, list[str]]) -> str:
    """Given a file written for the node that it replaces, the node takes that name, so the file holds."""
    names = {node.rpartition("/")[2] for nodes in files.values() for node in nodes}
    return _REPLACED_NODE if _REPLACED_NODE in names and NODE_NAME not in names else NODE_NAME


def describe_ignored(files: dict[str, list[str]], full_name: str) -> list[str]:
    """A line for each file that holds nothing for the node."""
    return [
        f"{path} is ignored: it has parameters for {', '.join(nodes)}, but this node is {full_name}. "
        f"Head its section with /**/{full_name.rpartition('/')[2]}."
        for path, nodes in files.items()
        if nodes and not any(_matches(node, full_name) for node in nodes)
    ]


def _matches(pattern: str, full_name: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(part, re.escape(f"/{part}")) for part in pattern.split("/")[1:])
    return re.fullmatch("".join(parts), full_name) is not None
