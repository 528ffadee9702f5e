"""The share of branches that `make coverage` ran in each part of the core, from coverage.py's JSON report."""

import json
import sys
from pathlib import Path

PARTS = {
    "models": ("models/",),
    "filters": ("filters/",),
    "stream": ("stream/",),
    "diagnosis": ("diagnosis/",),
    "smoother": ("smoothing/", "smoother.py"),
}
LEAST = 0.95


def main() -> None:
    files, short = json.loads(Path(sys.argv[1]).read_text())["files"], []
    for part, homes in PARTS.items():
        own = [each["summary"] for name, each in files.items() if name.partition("/")[2].startswith(homes)]
        run, total = (sum(each[key] for each in own) for key in ("covered_branches", "num_branches"))
        print(f"{part:10} {run:4} of {total:4} branches  {run / total:.1%}")
        short += [part] * (run < LEAST * total)
    if short:
        sys.exit(f"Under {LEAST:.0%} of the branches were run in: {', '.join(short)}")


if __name__ == "__main__":
    main()
