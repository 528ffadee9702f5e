"""Estimates that use the whole recording.

A first run of the filter finds the calibration, and a pass back over its early cycles the attitude at the
start. A second run begins from those, and a pass back over all of it gives every sample what came after.
If the first run had to leave an input out, it is done again without that input from where its fault began.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpf_attitude.estimator import Estimator, as_result, for_caller
from fpf_attitude.filters.belief import ATTITUDE, HEADING, TILT, add_noise, forget
from fpf_attitude.filters.ring import ONE_PEAK, UNIFORM_VARIANCE
from fpf_attitude.jit import structs
from fpf_attitude.maths import so3
from fpf_attitude.models.imu import alignment
from fpf_attitude.models.imu.calibration.settings import NEW_SENSOR, WHERE, as_settings, latest, stddevs_of
from fpf_attitude.models.imu.north import owner
from fpf_attitude.models.imu.state import BIAS, BIAS_STDDEV, DIMENSION, GYRO_MATRIX
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.smoothing import backward
from fpf_attitude.smoothing.plan import Plan
from fpf_attitude.smoothing.records import Smoothed
from fpf_attitude.smoothing.store import Store
from fpf_attitude.stream import entry, rows
from fpf_attitude.stream.arrays import BLOCK, Arrays
from fpf_attitude.stream.result import Result
from fpf_attitude.stream.samples import Samples

LEAST_BIAS = 0.001  # rad/s: by which even a calibrated gyro differs from run to run
START_STDDEV = 0.05  # rad: wide beside what the first run found, so that its evidence is not counted twice


def smooth(
    t: ArrayLike | None = None,
    gyro: ArrayLike | None = None,
    accel: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    filter: str = "fpf",
    *,
    sample_rate: float | None = None,
    speed: ArrayLike | None = None,
    gnss_velocity: ArrayLike | None = None,
    gnss_fix: ArrayLike | None = None,
    odometry: ArrayLike | None = None,
    heading: ArrayLike | None = None,
    gnss_velocity_stddev: ArrayLike | None = None,
    gnss_fix_stddev: ArrayLike | None = None,
    heading_stddev: ArrayLike | None = None,
    stamps: Mapping[str, ArrayLike] | None = None,
    **settings: Any,
) -> Result:
    """As `estimate`, but every row uses the whole recording."""
    aids = {"speed": speed, "odometry": odometry, "heading": heading, "heading_stddev": heading_stddev}
    aids |= {"gnss_velocity": gnss_velocity, "gnss_velocity_stddev": gnss_velocity_stddev}
    aids |= {"gnss_fix": gnss_fix, "gnss_fix_stddev": gnss_fix_stddev}
    arrays = Arrays(t, gyro, accel, mag, sample_rate, stamps, **aids)
    first, clean = _first_runs(
        lambda: (block[1:] for block in arrays.blocks()), {"filter": filter, **arrays.settings(settings)}
    )
    width = rows.POSE_WIDTH if arrays.has_aids else rows.SMOOTHER_WIDTH
    second, outputs = _SecondRun(clean), np.empty((len(arrays), width))
    for chosen, inputs, imu_rows in arrays.blocks():
        outputs[chosen] = second._feed(inputs, imu_rows, arrays.has_aids)[:, :width]
    return for_caller(_smoothed(outputs, second.look_back(), first, second), arrays)


class Smoother:
    """`smooth` for a recording too long for memory, which it reads several times.

    `read` gives the recording's stretches afresh at each call. Then `process` takes the same stretches once
    more, in order, and gives their results.
    """

    def __init__(self, read: Callable[[], Iterable[Samples]], **settings: Any) -> None:
        first, clean = _first_runs(lambda: map(rows.pack, read()), settings)
        second = _SecondRun(clean)
        # The last pass must repeat this one to the bit, so neither may change over to compiled code.
        if not second.takes_all_unchanged(read()):
            second = _SecondRun(clean)
            second.takes_all_unchanged(read())
        self.estimator: Estimator = first  # for the settings, findings, statistics and calibration
        self._cycles, self._again = second.look_back(), _SecondRun(clean, repeats=second)

    def process(self, samples: Samples) -> Result:
        outputs = self._again._feed(*rows.pack(samples), self._again._has_pose(samples))
        return _smoothed(outputs, self._cycles, self.estimator, self._again)


def _first_runs(
    read: Callable[[], Iterable[tuple[np.ndarray, np.ndarray | None]]], settings: dict[str, Any]
) -> tuple[_FirstRun, _FirstRun]:
    """The run that is like the filter's own, and one that no faulty input has misled: often the same."""

    def run(plans: list[Plan]) -> _FirstRun:
        first = _FirstRun(plans, **settings)
        for inputs, imu_rows in read():
            first._feed(inputs, imu_rows)
        return first

    first = run([])
    return first, run(first.found) if any(first.found) else first


@dataclasses.dataclass(frozen=True)
class _Start:
    """What the first run found, for one stretch between restarts."""

    settings: dict[str, Any]  # the calibration, and the attitude at the start
    parameters: np.ndarray  # every parameter's value, as some have no setting
    variance: np.ndarray  # of that attitude, about each axis
    north_known: bool  # at the start, from any source
    true_north: bool  # from an aid
    expects_heading: bool
    bias_variance: float  # of the gyro about the vertical, as far as GNSS has shown it
    bias_stddev: float  # by which the bias at the start may differ from the last
    squared_errors: float  # that `gyro_trust` found, on average
    shrinkage: float  # of the accelerometer's bias, as far as the first run has left that unknown


class _RecordedRun(Estimator):
    """An estimator that keeps a record of each cycle, unless it has no `_store`."""

    _OUTPUT_WIDTH, _RECORDS = rows.SMOOTHER_WIDTH, BLOCK

    def __init__(self, plans: list[Plan], /, **settings: Any) -> None:
        """It follows one of `plans` for each stretch between restarts, and has `found` one of its own."""
        self.plans = plans
        self.found: list[Plan] = []
        super().__init__(**settings)

    def _allocate(self) -> None:
        super()._allocate()
        self._store: Store | None = self._new_store()

    def look_back(self) -> Any:
        """A `Smoothed` for each cycle since the last call."""
        self._keep_records()
        store, self._store = self._store, self._new_store()
        assert store is not None
        end, carried = len(store), structs.records(backward.Recursion, 1)
        results = structs.records(Smoothed, end)
        for block in store.drain():
            entry.current().backward(block, results[end - len(block) : end], carried)
            end -= len(block)
        return results

    def _new_store(self) -> Store:
        return Store(self._records, ATTITUDE if self._settings.model == "ideal" else DIMENSION)

    def _run(self, inputs: np.ndarray, outputs: np.ndarray) -> None:
        for first in range(0, len(inputs), BLOCK):  # a row fills at most one record
            self._follow_plan()
            super()._run(inputs[first : first + BLOCK], outputs[first : first + BLOCK])
            self._keep_records()
            self.found[-1].read(self._state.run.imu.integrity.log)

    def _follow_plan(self) -> None:
        model, stretch = self._state.run.imu, len(self.found) - 1
        if stretch < len(self.plans):
            self.plans[stretch].write(model.integrity, model.strapdown.time)

    def _keep_records(self) -> None:
        recorder = self._state.recorder
        if self._store is not None and recorder.written:
            self._store.append(int(recorder.written))
        recorder.written = 0

    def _restart(self) -> None:
        if self.found:
            self.found[-1].read(self._state.run.imu.integrity.log)
        super()._restart()
        self.found.append(Plan())
        self._follow_plan()
        self._state.recorder.previous.exists = False
        self._state.run.imu.output.immediate = True


class _FirstRun(_RecordedRun):
    def __init__(self, plans: list[Plan], /, **settings: Any) -> None:
        self._starts: list[_Start | None] = []
        self._begun = False
        super().__init__(plans, **settings)

    def starts(self) -> list[_Start | None]:
        if self._begun:
            self._finish_stretch()
        return self._starts

    def _carry_over(self) -> None:
        self._finish_stretch()
        super()._carry_over()

    def _restart(self) -> None:
        self._begun = True
        super()._restart()
        recorder = self._state.recorder
        recorder.start_only, recorder.sure_for = True, 0
        recorder.seeks_true_north = self.settings.use_gnss or self.settings.use_heading

    def _finish_stretch(self) -> None:
        run, cycles, self._begun = self._state.run, self.look_back(), False
        if self._state.is_ideal or not len(cycles):
            self._starts.append(None)
            return
        model, variance = run.imu, np.diag(cycles[0].covariance)
        settings = as_settings(latest(model, run.belief, at_start=True), self._run_settings())
        settings |= {"initial_orientation_wxyz": cycles[0].attitude, "initial_stddev": START_STDDEV}
        given = any(self.settings.initial_orientation_wxyz)
        by_aid, by_field = self._state.recorder.previous.true_north, model.north.has_field
        # A north that was found after the attitude had been lost says nothing of the start.
        cut_off = (by_aid or by_field) and variance[HEADING] >= UNIFORM_VARIANCE and not given
        known, expected = (given or by_aid or by_field) and not cut_off, model.north.is_awaited or cut_off
        parameters = np.array(run.belief.parameters.values)
        by_aid, bias = by_aid and not cut_off, float(model.north.by_gnss.drift_variance)
        # The gyro has shown how large its bias is. A wider prior than that would only let noise in.
        size = float(np.linalg.norm(model.output.bias.value - model.inertial.given_bias))
        bias_stddev, errors = (
            min(0.5 * size + LEAST_BIAS, BIAS_STDDEV),
            float(model.trust.mean_squared_errors),
        )
        unknown = stddevs_of(run.belief)[WHERE["accel_bias"]] / NEW_SENSOR[WHERE["accel_bias"]]
        shrinkage = float(run.belief.parameters.shrinkage.share * min(unknown.max(), 1.0))
        self._starts.append(
            _Start(
                settings, parameters, variance, known, by_aid, expected, bias, bias_stddev, errors, shrinkage
            )
        )


class _SecondRun(_RecordedRun):
    def __init__(self, first: _FirstRun, repeats: _SecondRun | None = None) -> None:
        """One that `repeats` another runs the same code, and keeps no records."""
        self._given: Settings = first.settings
        self._starts, self._repeats = iter(first.starts()), repeats
        super().__init__(first.plans, **dataclasses.asdict(first.settings))

    def _allocate(self) -> None:
        super()._allocate()
        if self._repeats:
            self._use(self._repeats._code._replace(is_provisional=False))
            self._store = None

    def takes_all_unchanged(self, stretches: Iterable[Samples]) -> bool:
        """Feed it the recording. It stops, with False, if compiled code has taken over."""
        was_compiled = self._code.is_compiled
        for samples in stretches:
            self._feed(*rows.pack(samples))
            if self._code.is_compiled != was_compiled:
                return False
        return True

    def _carry_over(self) -> None:
        self._restart()  # the first run has found each stretch's calibration

    def _restart(self) -> None:
        start = next(self._starts, None)
        self._settings = dataclasses.replace(self._given, **(start.settings if start else {}))
        super()._restart()
        self._state.starts_blind = any(self._given.initial_orientation_wxyz)
        if not start:
            return
        model, belief = self._state.run.imu, self._state.run.belief
        model.inertial.done, model.trust.least_squared_errors = True, start.squared_errors
        belief.parameters.shrinkage.share = start.shrinkage
        forget(belief, BIAS, 3, start.bias_stddev**2)
        north = model.north
        # The field, now calibrated from the first sample, knows north better than the first run did.
        if start.true_north or north.state == owner.TRUE or not self._state.starts_blind:
            owner.give_up(north, belief, False)
        if start.true_north:
            owner.reset(north, belief, owner.TRUE, owner.BY_GNSS, 0.0, 0.0)
            north.by_gnss.variance = min(start.variance[HEADING], UNIFORM_VARIANCE)
            north.by_gnss.drift_variance = start.bias_variance
            north.is_shown = start.variance[HEADING] < ONE_PEAK
        north.is_awaited = start.expects_heading
        belief.parameters.values[GYRO_MATRIX:] = start.parameters[GYRO_MATRIX:]
        add_noise(belief, TILT, 2, min(4.0 * abs(start.variance[:2].max()), 0.15**2))
        if start.north_known:
            add_noise(belief, HEADING, 1, min(start.variance[HEADING], 0.4**2))
        else:
            # With no north the yaw starts at 0, by definition.
            belief.quat[:] = alignment.level_from(so3.unrotate(so3.load(belief.quat), (0.0, 0.0, 1.0)))
            forget(belief, HEADING, 1, 1e-6)


def _smoothed(outputs: np.ndarray, cycles: Any, first: Estimator, second: Estimator) -> Result:
    """The findings and the calibration are the first run's, which is like the filter's own."""
    entry.current().apply(cycles, outputs)
    return dataclasses.replace(as_result(outputs, first), origin=second.origin)
