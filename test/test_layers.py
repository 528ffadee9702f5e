import ast
import functools
import graphlib
import re
from pathlib import Path

import pytest

import fpf_attitude

ROOT = Path(__file__).parents[1]
PACKAGE = "fpf_attitude"


@functools.cache
def imports():
    """The modules that each module imports: at its top, in functions and under TYPE_CHECKING alike."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / PACKAGE).rglob("[!.]*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module].update(name if name in paths else node.module for name in names)
    return graph


def part_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_imports_run_down_the_documented_layers():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("\n## ")[1]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    # The package's own file is above them all, so inside the package a public name comes from its home.
    layers = ["", *(name for cell in cells for name in re.findall(r"`(\w+)`", cell))]
    upward = {
        (module, target)
        for module, targets in imports().items()
        for target in targets & imports().keys()
        if layers.index(part_of(target)) < layers.index(part_of(module))
    }
    assert not upward


def test_no_imports_form_a_cycle():
    def packages_entered(module, target):
        """Their `__init__.py` runs too. Those around `module` have run already."""
        parents = (target[: dot.start()] for dot in re.finditer(r"\.", target))
        return {parent for parent in parents if not f"{module}.".startswith(f"{parent}.")}

    graph = {
        module: targets.union(*(packages_entered(module, target) for target in targets))
        for module, targets in imports().items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])), pytrace=False)


def test_the_graph_holds_the_public_names_that_are_loaded_on_first_use():
    homes = {getattr(fpf_attitude, name).__module__ for name in fpf_attitude.__all__}
    assert homes <= imports()[PACKAGE]


def test_only_the_ros_layer_imports_rclpy():
    users = [module for module, targets in imports().items() if any(t.startswith("rclpy") for t in targets)]
    assert set(map(part_of, users)) == {"ros"}
