"""Estimates that use the whole recording.

A first run of the filter finds the calibration and the attitude at the start. A second begins from those, and
a pass backwards over its cycles then gives every sample what came after it.
"""

from __future__ import annotations

import dataclasses
import functools
import tempfile
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpf_attitude.estimator import Estimator, as_result, with_warnings
from fpf_attitude.filters.belief import ATTITUDE, HEADING, TILT, add_noise, forget
from fpf_attitude.jit import compiler
from fpf_attitude.maths import so3
from fpf_attitude.models.imu import alignment
from fpf_attitude.models.imu.calibration.settings import as_settings
from fpf_attitude.models.imu.state import DIMENSION, GYRO_MATRIX, PIVOT
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream import journal, rows
from fpf_attitude.stream.arrays import BLOCK, Arrays
from fpf_attitude.stream.samples import Result, Samples

START_STDDEV = 0.05  # rad: wide beside what the first run found, so that its evidence is not counted twice
PAGES_IN_MEMORY = 64 * 2**20  # bytes; the rest go to a temporary file


def smooth(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    mag: ArrayLike | None = None,
    filter: str = "fpf",
    *,
    speed: ArrayLike | None = None,
    gnss_velocity: ArrayLike | None = None,
    gnss_fix: ArrayLike | None = None,
    **settings: Any,
) -> Result:
    """As `estimate`, but every row uses the whole recording."""
    arrays = Arrays(t, gyro, accel, mag, speed, gnss_velocity, gnss_fix)
    first = _FirstRun(filter, **arrays.settings(settings))
    for _, inputs, imu_rows in arrays.blocks():
        first.feed(inputs, imu_rows)
    second, outputs = _SecondRun(first), np.empty((len(arrays), rows.OUTPUT_WIDTH + 1))
    for chosen, inputs, imu_rows in arrays.blocks():
        outputs[chosen] = second.feed(inputs, imu_rows)
    _entries()[1](outputs, second.look_back())
    return with_warnings(as_result(outputs, first))


class Smoother:
    """`smooth` for a recording too long for memory, which it reads three times.

    `read` gives the recording's stretches afresh at each call, and is called twice here. After that,
    `process` takes the same stretches once more, in order, and gives their results.
    """

    def __init__(self, read: Callable[[], Iterable[Samples]], **settings: Any) -> None:
        first = _FirstRun(**settings)
        for samples in read():
            first.feed(*rows.pack(samples))
        second = _SecondRun(first)
        for samples in read():
            second.feed(*rows.pack(samples))
        self.estimator: Estimator = first  # for the settings, findings, statistics and calibration
        self._table, self._again = second.look_back(), _SecondRun(first, keeps_pages=False)

    def process(self, samples: Samples) -> Result:
        outputs = self._again.feed(*rows.pack(samples))
        _entries()[1](outputs, self._table)
        return as_result(outputs, self.estimator)


@dataclasses.dataclass(frozen=True)
class _Start:
    """What the first run found, for one stretch between restarts."""

    settings: dict[str, Any]
    north_known: bool
    expects_heading: bool
    true_north: bool
    parameters: np.ndarray  # those that are no setting too
    variance: np.ndarray  # of the attitude, about each axis


class _Journalled(Estimator):
    """An estimator that keeps a page for each cycle."""

    def __init__(self, filter: str = "fpf", **settings: Any) -> None:
        self._keeps_pages = True
        self._size = ATTITUDE if settings.get("model") == "ideal" else DIMENSION
        self._room = np.empty((BLOCK, journal.page_width(self._size)))
        self._clear_pages()
        super().__init__(filter, **settings)

    def feed(self, inputs: np.ndarray, imu_rows: np.ndarray | None) -> np.ndarray:
        outputs = np.empty((len(inputs), rows.OUTPUT_WIDTH + 1))
        done = 0
        while done < len(inputs):
            block, self._pages = slice(done, done + BLOCK), self._room
            taken = self._process(
                self._states, self._storage, self._markov, inputs[block], outputs[block], self._pages
            )
            self._keep_pages()
            done += taken
            if done < min(block.stop, len(inputs)):
                self._restart()
        outputs = outputs if imu_rows is None else outputs[imu_rows]
        if len(outputs):
            self._outputs[0] = outputs[-1, : rows.OUTPUT_WIDTH]
        return outputs

    def look_back(self) -> np.ndarray:
        """The table of smoothed corrections, a row for each page kept. The pages are then dropped."""
        size, width, count = self._size, self._room.shape[1], self._kept
        table = np.empty((count, journal.TABLE_WIDTH))
        carried = np.zeros((3, size)), np.zeros((size, size)), np.zeros((size, size))
        for end in range(count, 0, -BLOCK):
            pages = self._room[: min(end, BLOCK)]
            self._file.seek((end - len(pages)) * width * pages.itemsize)
            pages[:] = np.frombuffer(self._file.read(pages.nbytes)).reshape(pages.shape)
            _entries()[0](pages, table[end - len(pages) : end], *carried)
        self._file.close()
        self._clear_pages()
        return table

    def _clear_pages(self) -> None:
        self._file, self._kept = tempfile.SpooledTemporaryFile(PAGES_IN_MEMORY), 0  # noqa: SIM115

    def _keep_pages(self) -> None:
        book = self._state.journal
        if self._keeps_pages and book.written:
            self._file.write(self._room[: book.written].data)
            self._kept += int(book.written)
        book.written = 0

    def _restart(self) -> None:
        super()._restart()
        self._state.journal.states, self._state.journal.continues = self._size, False
        self._state.run.imu.output.immediate = True


class _FirstRun(_Journalled):
    def __init__(self, filter: str = "fpf", **settings: Any) -> None:
        self._starts: list[_Start] = []
        self._begun = False
        super().__init__(filter, **settings)

    def starts(self) -> list[_Start]:
        if self._begun:
            self._finish_stretch()
        return self._starts

    def _restart(self) -> None:
        if self._begun:
            self._finish_stretch()
        self._begun = True
        super()._restart()
        book, settings = self._state.journal, self.settings
        book.lead_in, book.sure_for, book.seeks_true_north = (
            True,
            0,
            settings.use_gnss or settings.use_heading,
        )

    def _finish_stretch(self) -> None:
        run, table, settings = self._state.run, self.look_back(), {}
        model, self._begun = run.imu, False
        if len(table) and not self._state.is_ideal:
            settings = as_settings(model, run.belief, self.settings, at_start=True)
            settings["initial_orientation_wxyz"] = table[0, journal.ATTITUDE_THEN : journal.SPAN]
            settings["initial_stddev"] = START_STDDEV
        known = model.field.north_known or any(self.settings.initial_orientation_wxyz)
        self._starts.append(
            _Start(
                settings,
                known,
                bool(model.expects_heading),
                bool(self._state.journal.was_true_north),
                np.array(run.belief.parameters.values),
                table[:1, journal.SMOOTHED : journal.ATTITUDE_THEN : 4].ravel(),
            )
        )


class _SecondRun(_Journalled):
    def __init__(self, first: _FirstRun, keeps_pages: bool = True) -> None:
        self._given: Settings = first.settings
        self._starts = iter(first.starts())
        super().__init__(**dataclasses.asdict(first.settings))
        self._keeps_pages = keeps_pages

    def _restart(self) -> None:
        start = next(self._starts, None)
        self._settings = dataclasses.replace(self._given, **(start.settings if start else {}))
        super()._restart()
        self._state.starts_blind = any(self._given.initial_orientation_wxyz)
        if not (start and start.settings):
            return
        model, belief = self._state.run.imu, self._state.run.belief
        model.inertial.done, model.true_north, model.expects_heading = (
            True,
            start.true_north,
            start.expects_heading,
        )
        # The field, now calibrated from the first sample, knows north better than the first run did.
        model.field.north_known = self._state.starts_blind and not start.true_north
        belief.parameters.values[GYRO_MATRIX:PIVOT] = start.parameters[GYRO_MATRIX:PIVOT]
        add_noise(belief, TILT, 2, min(4.0 * abs(start.variance[:2].max()), 0.15**2))
        if start.north_known or start.true_north:
            add_noise(belief, HEADING, 1, min(start.variance[HEADING], 0.4**2))
        else:
            # With no north the yaw starts at 0, by definition.
            belief.quat[:] = alignment.level_from(so3.unrotate(so3.load(belief.quat), (0.0, 0.0, 1.0)))
            forget(belief, HEADING, 1, 1e-6)


@functools.cache
def _entries() -> tuple[Callable[..., int], Callable[..., int]]:
    matrix = np.empty((2, 2))
    return compiler.compile_entry(journal.backward, *[matrix] * 5), compiler.compile_entry(
        journal.apply, matrix, matrix
    )
