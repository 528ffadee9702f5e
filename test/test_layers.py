import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "fpf_attitude"


def imports():
    """Each import in the package, as (the part that it stands in, the module's dotted name)."""
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_run_down_the_documented_layers():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("\n## ")[1]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    layers = [name for cell in cells for name in re.findall(r"`(\w+)`", cell)]
    upward = set()
    for part, module in imports():
        package, _, rest = module.partition(".")
        target = rest.partition(".")[0]
        if package == "fpf_attitude" and part != "__init__":
            target = target if target in layers else "estimator"  # a public name
            if layers.index(target) < layers.index(part):
                upward.add((part, module))
    assert not upward


def test_only_the_ros_layer_imports_rclpy():
    assert {part for part, module in imports() if module.startswith("rclpy")} == {"ros"}
