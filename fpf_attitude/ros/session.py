"""Starting and ending rclpy."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence

import rclpy
from rclpy.exceptions import ParameterException
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.signals import SignalHandlerOptions

from fpf_attitude.errors import InputError


@contextlib.contextmanager
def ros_session(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Signals stay with Python: rclpy's own handler would end the context under a running callback."""
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except (_rclpy.RCLError, _rclpy.UnknownROSArgsError) as error:
        without_source_lines = re.sub(r",? at \S+:\d+", "", str(error))
        raise InputError(f"ROS 2 refused its arguments: {' '.join(without_source_lines.split())}") from None
    try:
        yield
    except ParameterException as error:
        raise InputError(str(error)) from None
    finally:
        rclpy.shutdown()
