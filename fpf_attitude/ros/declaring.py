"""Settings as ROS parameters."""

from __future__ import annotations

import math
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.parameter import Parameter

from fpf_attitude.settings.options import Option, options_of


def given_parameters(node: Any) -> dict[str, Any]:
    """All that the command line and files set. rclpy has no public way to see a misspelt name."""
    return {name: parameter.value for name, parameter in node._parameter_overrides.items()}


def declare_settings(node: Any, settings: Any) -> None:
    """Declare the checked values, so that `declination:=0` is taken although it is written as an integer."""
    for name, described in options_of(settings).items():
        value = getattr(settings, name)
        if value is None:  # a parameter without a value could not be dumped and loaded again
            value = math.nan
        value = list(value) if described.kind is tuple else value
        node.declare_parameter(name, value, _descriptor(described), ignore_override=True)


def show_settings(node: Any, changes: dict[str, Any]) -> None:
    """Make `ros2 param` show these. rclpy has no public way for a node to change what is read-only."""
    for name, value in changes.items():
        node._parameters[name] = Parameter(name, value=list(value) if isinstance(value, tuple) else value)


def with_declared_type(parameter: Parameter, described: Option | None) -> Parameter:
    """rclpy would refuse 0 for 0.0. Raises InputError for a value that the option does not allow."""
    if described is None or not described.live:
        return parameter
    if (value := described.check(parameter.name, parameter.value)) is None:
        value = math.nan
    return Parameter(parameter.name, value=list(value) if described.kind is tuple else value)


def _descriptor(described: Option) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=described.help + (f" [{described.unit}]" if described.unit else ""),
        additional_constraints=described.allowed(),
        read_only=not described.live,
    )
    if (
        described.limits and described.kind in (int, float) and not described.may_be_unset
    ):  # NaN fits no range
        low, high = map(described.kind, described.limits)
        if described.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
