"""What the user is told: the error for anything that they can mend, and the log."""

import contextlib
import logging
from collections.abc import Callable, Iterator

PIP_INSTALL = "PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install"
# What rosdep cannot give on every Ubuntu. NumPy is held, as a newer one would break Ubuntu's other packages.
INSTALL_OPTIONAL = (
    f"{PIP_INSTALL} numba pyulog 'mcap~=1.3' 'rosbags~=0.11.9' "
    "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
)


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy, and is shown without a traceback."""


def missing_package(package: str, purpose: str) -> InputError:
    """For a feature whose optional package cannot be imported. `purpose` is like "reading a bag"."""
    return InputError(f"{purpose} needs the package {package}. To install it, run:\n{INSTALL_OPTIONAL}")


@contextlib.contextmanager
def listening(shows: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Meanwhile each of our log's records goes to `shows`, which says whether it is also logged."""
    logger = logging.getLogger("fpf_attitude")
    logger.addFilter(shows)
    try:
        yield
    finally:
        logger.removeFilter(shows)
