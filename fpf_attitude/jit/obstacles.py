"""What keeps this machine from compiling, each as a sentence with its remedy. An empty one is no obstacle."""

from __future__ import annotations

import contextlib
import math
import platform
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import INSTALL_OPTIONAL, PIP_INSTALL

MEMORY_NEEDED = 520 * 2**20  # bytes, as `benchmarks/first_run.py` measures
_OLDEST_ON_ARM = (0, 59)  # before it, Numba could place code and data out of each other's reach


def of_numba() -> str:
    try:
        import numba
    except ImportError as error:
        return f"Numba is not available ({error}). To install it, run: {INSTALL_OPTIONAL}"
    if platform.machine() in ("aarch64", "arm64") and numba.version_info.short < _OLDEST_ON_ARM:
        # Ubuntu 22.04's NumPy is too old for that Numba, and its SciPy takes none from 1.25 on.
        is_too_old = np.lib.NumpyVersion(np.__version__) < "1.22.0"
        numpy = "'numpy>=1.22,<1.25'" if is_too_old else f"numpy=={np.__version__}"
        upgrade = f"{PIP_INSTALL} 'numba>=0.59' {numpy}"
        return f"Numba {numba.__version__} crashes on ARM, so it is not used. To upgrade it, run: {upgrade}"
    return ""


def of_memory(root: Path = Path("/")) -> str:
    free = min(_free_memory(root), default=math.inf)
    if free >= MEMORY_NEEDED:
        return ""
    return (
        f"Compiling needs {MEMORY_NEEDED >> 20} MB of memory, and {max(free, 0) / 2**20:.0f} MB are free. "
        "Stop other programs or add swap, and run `fpf-attitude compile` once"
    )


def _free_memory(root: Path) -> Iterator[float]:
    """In bytes, under each limit that Linux tells of: the machine's, and those of a container or service."""
    try:
        machine = _counts(root / "proc/meminfo")
        swap = 1024 * machine["SwapFree"]
        yield 1024 * machine["MemAvailable"] + swap
        unified = re.search(r"^0::/(.*)", (root / "proc/self/cgroup").read_text(), re.MULTILINE)
    except (OSError, KeyError):
        return
    group = Path(unified[1] if unified else "")
    for folder in (root / "sys/fs/cgroup" / each for each in (group, *group.parents)):
        with contextlib.suppress(OSError, KeyError, ValueError):  # "max" is no limit
            yield int((folder / "memory.max").read_text()) - _counts(folder / "memory.stat")["anon"] + swap


def _counts(file: Path) -> dict[str, int]:
    return {
        name: int(count) for name, count in re.findall(r"^(\w+):?\s+(\d+)", file.read_text(), re.MULTILINE)
    }
