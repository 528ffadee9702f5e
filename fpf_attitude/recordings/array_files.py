"""The named arrays of an `.npz` or a `.mat`. Each is loaded only when it is asked for."""

from __future__ import annotations

import contextlib
import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.stream.times import as_seconds

MOST_SAMPLES = 20_000_000  # over a day at 200 Hz
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


class ArrayFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.has_objects = False  # MATLAB's, which only it can read
        self._is_matlab = path.suffix.lower() == ".mat"
        with self._reading():
            self.shapes = dict(self._matlab_shapes() if self._is_matlab else self._numpy_shapes())

    def size(self, name: str) -> int:
        """0 for an array that is absent, or holds anything but real numbers."""
        shape = self.shapes.get(name)
        return 0 if shape is None else math.prod(shape)

    def load(self, name: str) -> np.ndarray:
        """The caller has checked its shape."""
        if max(self.shapes[name] or (0,)) > MOST_SAMPLES:
            raise InputError(f"{self.path}: {name} has over {MOST_SAMPLES:,} samples; split the recording")
        with self._reading(), self.path.open("rb") as file:
            if self._is_matlab:
                from scipy.io import loadmat

                return np.asarray(loadmat(file, variable_names=[name])[name], float)
            return np.asarray(as_seconds(np.load(file, allow_pickle=False)[name]), float)

    def _numpy_shapes(self) -> Iterator[tuple[str, tuple[int, ...] | None]]:
        with zipfile.ZipFile(self.path) as archive:
            for member in (name for name in archive.namelist() if name.endswith(".npy")):
                with archive.open(member) as file:
                    is_first_version = np.lib.format.read_magic(file) == (1, 0)
                    version = "1_0" if is_first_version else "2_0"
                    shape, _, dtype = getattr(np.lib.format, f"read_array_header_{version}")(file)
                yield member.removesuffix(".npy"), shape if dtype.kind in "fiubmM" else None

    def _matlab_shapes(self) -> Iterator[tuple[str, tuple[int, ...] | None]]:
        from scipy.io import whosmat
        from scipy.io.matlab._mio5 import varmats_from_mat  # Ubuntu's SciPy does not export it yet

        with self.path.open("rb") as file:
            try:
                listed = whosmat(file)
            except TypeError:  # SciPy cannot list an object, so each variable is listed alone
                listed, self.has_objects = [], True
                for _, part in varmats_from_mat(file):
                    with contextlib.suppress(TypeError):
                        listed += whosmat(part)
        return ((name, shape if kind.startswith(_MATLAB_NUMBERS) else None) for name, shape, kind in listed)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # SciPy warns of repeated names, which objects all have
                yield
        except (MemoryError, PermissionError):
            raise
        except NotImplementedError:
            raise InputError(
                f"{self.path}: MATLAB's v7.3 format is not read; save it again with -v7"
            ) from None
        except Exception as error:  # the loaders have no error type of their own for a damaged file
            reason = str(error).partition(". ")[0]
            raise InputError(
                f"{self.path}: not a readable {self.path.suffix} file of numbers ({reason}); export it again"
            ) from None
