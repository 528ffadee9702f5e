"""Finding a bag's files, which needs none of the packages that reading them does."""

from __future__ import annotations

import re
from pathlib import Path

MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC = b"\x89MCAP0\r\n", b"SQLite format 3\0", b"#ROSBAG V2.0\n"
_NAME = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.zst|\.active)?", re.IGNORECASE)


def bag_files(path: Path) -> list[Path]:
    """The storage files of the bag at `path`, in order; none if it is not a bag."""
    if not path.is_dir():
        is_bag = _NAME.fullmatch(path.name) or head_of(path).startswith(
            (MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC)
        )
        return [path] if is_bag else []
    names = {file.name for file in path.iterdir() if _NAME.fullmatch(file.name) and file.is_file()}
    # Playing a compressed bag leaves an unpacked copy beside each file.
    names -= {name.rpartition(".")[0] for name in names}
    return [path / name for name in sorted(names, key=_natural_order)]


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _natural_order(name: str) -> list[str]:
    """Puts bag_9 before bag_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
