"""Declaring and checking a named value, with its unit, default, range and help."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeGuard

import numpy as np

from fpf_attitude.errors import InputError


@dataclasses.dataclass(frozen=True)
class Option:
    """One setting. `kind` is bool, int, float, str, or tuple for `length` floats."""

    kind: type
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    length: int = 0
    live: bool = False  # may change while the estimator runs
    may_be_unset: bool = False  # as None, or in ROS as NaN, where every number means something

    def allowed(self) -> str:
        """What a valid value is, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        noun = {
            bool: "true or false",
            int: "a whole number",
            float: "a number",
            str: "text",
            tuple: f"{self.length} numbers",
        }[self.kind]
        if self.limits is None:
            return noun
        low, high = (f"{limit:.10g}" for limit in self.limits)
        return f"{noun} from {low} to {high}"

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as this option's type, or raise InputError."""
        if self.may_be_unset and (value is None or (isinstance(value, float) and math.isnan(value))):
            return None
        if self.kind is bool and isinstance(value, bool | np.bool_):
            return bool(value)
        if self.kind is str and isinstance(value, str) and (not self.choices or value in self.choices):
            return value
        if self.kind in (int, float) and self._admits(value) and (self.kind is float or value == int(value)):
            return self.kind(value)
        if self.kind is tuple and isinstance(value, Iterable) and not isinstance(value, str):
            items = value if _is_flat(value) else list(np.ravel(np.array(value, dtype=object)))
            if len(items) == self.length and all(map(self._admits, items)):
                return tuple(map(float, items))
        shown = " ".join(repr(value).split())
        hint = ""
        if self.unit == "rad" and isinstance(value, int | float) and 2 * math.pi < abs(value) <= 360:
            hint = f"; {degrees_hint(value)}"
        raise InputError(f"{name} must be {self.allowed()}, not {shown}{hint}")

    def _admits(self, value: Any) -> bool:
        if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
            return False
        low, high = self.limits or (-1e300, 1e300)
        return bool(low <= value) and bool(value <= high) and math.isfinite(value)  # type: ignore[operator]


def degrees_hint(angle: float) -> str:
    return f"it is in radians, and {angle:g} degrees are {math.radians(angle):.4f}"


def _is_flat(value: Any) -> TypeGuard[tuple[float, ...]]:
    return type(value) is tuple and all(type(item) is float for item in value)


def option(default: Any, help: str, *, kind: type | None = None, **details: Any) -> Any:
    """A dataclass field that carries its Option."""
    if isinstance(default, tuple):
        details["length"] = len(default)
    described = Option(kind or type(default), help, **details)
    return dataclasses.field(default=default, metadata={"option": described})


def options_of(owner: Any) -> dict[str, Option]:
    """The options of a dataclass declared with `option`, or of an instance of one, in order."""
    return _options_of(owner if isinstance(owner, type) else type(owner))


@functools.cache
def _options_of(kind: type) -> dict[str, Option]:
    return {field.name: field.metadata["option"] for field in dataclasses.fields(kind)}


def check_options(instance: Any) -> None:
    """Check and convert every field of a frozen dataclass; for its `__post_init__`."""
    for name, described in options_of(instance).items():
        object.__setattr__(instance, name, described.check(name, getattr(instance, name)))


def describe_unknown(name: str, known: Iterable[str]) -> str:
    """A line saying that `name` does not exist, with the nearest name that does."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f"unknown setting '{name}'" + (f"; did you mean '{nearest[0]}'?" if nearest else "")
