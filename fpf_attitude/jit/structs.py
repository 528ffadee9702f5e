"""Named state that kernels can use: a NumPy record when compiled, a plain object when not."""

from __future__ import annotations

import functools
import typing
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

Array = np.ndarray
S = TypeVar("S", bound="Struct")

_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_, complex: np.complex128}


class Struct:
    """Fields are annotated float, complex, int, bool, another Struct, or `Array = zeros(shape)`.

    They start at their class value, or zero. A record hides names that NumPy uses, such as `mean` and `size`.
    """

    def __init__(self) -> None:
        for name, kind in _fields(typing.cast(type, type(self))).items():
            if kind is Array:
                setattr(self, name, getattr(self, name).copy())
            elif not hasattr(self, name):
                setattr(self, name, kind())


class _Record(np.void):  # type: ignore[misc]
    """Fields as attributes. NumPy's own record takes the longer over each, the more fields it has."""

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.fields or ()):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def zeros(*shape: int) -> Array:
    return np.zeros(shape)


def aligned_zeros(rows: int, columns: int) -> Array:
    """A matrix that starts on a cache line, so that SIMD loads do not straddle two."""
    spare = np.zeros(rows * columns + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + rows * columns].reshape(rows, columns)


def identity_quat() -> Array:
    return np.array([1.0, 0.0, 0.0, 0.0])


def allocate(kind: type[S], as_record: bool) -> Sequence[S]:
    """A new `kind` as the only item, which Numba unpacks far faster than a bare record."""
    if not as_record:
        return [kind()]
    # Through its bytes: NumPy would copy a record field by field, which takes a hundred times as long.
    blank = _blank(typing.cast(type, kind))
    return typing.cast(Any, np.frombuffer(bytearray(typing.cast(Any, blank.base)), blank.dtype))


def records(kind: type[Struct], count: int) -> Any:
    """An array of `kind` as NumPy records, compiled or not. Every field starts at zero."""
    return np.zeros(count, _blank(typing.cast(type, kind)).dtype)


def export(struct: Any, kind: type) -> dict[str, Any]:
    """A copy of every field as plain values, from either form of a `kind`."""
    values: dict[str, Any] = {}
    for name, field in _fields(kind).items():
        value = getattr(struct, name)
        if issubclass(field, Struct):
            values[name] = export(value, field)
        else:
            values[name] = np.array(value) if field is Array else field(value)
    return values


def restore(struct: Any, values: dict[str, Any]) -> None:
    """The inverse of `export`, into either form."""
    for name, value in values.items():
        if isinstance(value, dict):
            restore(getattr(struct, name), value)
        elif isinstance(value, Array):
            getattr(struct, name)[...] = value
        else:
            setattr(struct, name, value)


@functools.cache
def _fields(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)


@functools.cache
def _blank(kind: Any) -> Array:
    plain = kind()
    values = {
        name: _blank(field)[0]
        if issubclass(field, Struct)
        else np.asarray(getattr(plain, name), _SCALARS.get(field))
        for name, field in _fields(kind).items()
    }
    hidden = [name for name in values if hasattr(np.void, name)]
    if hidden:
        raise TypeError(f"{kind.__name__} has fields that a NumPy record would hide: {hidden}")
    # Each field starts on a multiple of eight bytes, flags included.
    offsets = np.cumsum([0] + [max(value.nbytes, 8) for value in values.values()]).tolist()
    formats = [(value.dtype, value.shape) for value in values.values()]
    layout = np.dtype(
        {"names": list(values), "formats": formats, "offsets": offsets[:-1], "itemsize": offsets[-1]}
    )
    blank = np.frombuffer(bytearray(layout.itemsize), np.dtype((_Record, layout)))
    for name, value in values.items():
        blank[name] = value
    return blank
