"""Samples in, estimates out. The node, replay and the Python API all run this."""

from __future__ import annotations

import dataclasses
import math
import struct
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpf_attitude.diagnosis import aid_findings, changes
from fpf_attitude.diagnosis.findings import Finding, describe, with_causes_first
from fpf_attitude.diagnosis.health import Event
from fpf_attitude.errors import InputError
from fpf_attitude.filters import shown, step
from fpf_attitude.jit import structs
from fpf_attitude.jit.structs import allocate
from fpf_attitude.maths import so3, vec3
from fpf_attitude.models import ideal
from fpf_attitude.models.imu import configuration
from fpf_attitude.models.imu.aids.inbox import SILENCE
from fpf_attitude.models.imu.calibration import magnetometer, report
from fpf_attitude.models.imu.calibration.measurements import Measurement, best_of, measure, settings_of
from fpf_attitude.models.imu.calibration.settings import WHERE, as_settings, held_up
from fpf_attitude.models.imu.integrity import log
from fpf_attitude.models.imu.integrity.state import lives
from fpf_attitude.models.imu.state import Source
from fpf_attitude.pose import stage
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.settings.keywords import as_keywords
from fpf_attitude.settings.node import NodeSettings
from fpf_attitude.settings.options import describe_unknown, options_of
from fpf_attitude.smoothing.records import Filtered
from fpf_attitude.stream import entry, rows, screening
from fpf_attitude.stream.arrays import Arrays
from fpf_attitude.stream.result import Result
from fpf_attitude.stream.samples import Aid, Samples, Status
from fpf_attitude.stream.state import Run, State
from fpf_attitude.stream.times import as_seconds

_GYRO, _ACCEL, _MAG = (slice(first, first + 3) for first in (rows.GYRO, rows.ACCEL, rows.MAG))
_QUAT, _COVARIANCE, _BIAS = (
    slice(rows.QUAT, rows.COVARIANCE),
    slice(rows.COVARIANCE, rows.BIAS),
    slice(rows.BIAS, rows.STATUS),
)
_RATE, _ACCELERATION = slice(rows.RATE, rows.ACCELERATION), slice(rows.ACCELERATION, rows.OUTPUT_WIDTH)
_pack_row = struct.Struct(f"{rows.INPUT_WIDTH}d").pack_into
_UNCOMPILED_STRETCH = 200  # rows between looks for the compiled code
_TRUE_NORTH = int(Status.TRUE_NORTH)
_COUNTED = {
    "refused_stamps": Event.STAMP_REFUSED,
    "refused_gyro": Event.GYRO_REFUSED,
    "refused_accel": Event.ACCEL_REFUSED,
    "refused_mag": Event.MAG_REFUSED,
    "gaps": Event.GAP,
    "restarts": Event.RESTART,
    "recoveries": Event.RECOVERY,
    "clipped_samples": Event.CLIPPED,
}


def estimate(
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
    """The attitude at every sample, each from that sample and those before it.

    `t` is (n,), in seconds or as NumPy's or pandas' times; or leave it out, and give a `sample_rate` in Hz.
    `gyro` is (n, 3) in rad/s, `accel` (n, 3) in m/s², and `mag` (n, 3) in any unit.
    `speed` is (n,) in m/s, `gnss_velocity` (n, 3) in ENU, and `gnss_fix` (n, 3) in degrees, degrees and m.
    `odometry` is (n, 4): forward, left and up in m/s, and the yaw rate. `heading` is (n,), a yaw in ENU.
    From `mag` on, a NaN is no sample. Each `*_stddev` is one number or one for each value; in m for fixes.
    `stamps` may give (n,) times of their own to those readings, by name.
    A finding of level "error" is also a warning.
    """
    aids = {"speed": speed, "odometry": odometry, "heading": heading, "heading_stddev": heading_stddev}
    aids |= {"gnss_velocity": gnss_velocity, "gnss_velocity_stddev": gnss_velocity_stddev}
    aids |= {"gnss_fix": gnss_fix, "gnss_fix_stddev": gnss_fix_stddev}
    arrays = Arrays(t, gyro, accel, mag, sample_rate, stamps, **aids)
    estimator = Estimator(filter, **arrays.settings(settings))
    width = rows.POSE_WIDTH if arrays.has_aids else rows.OUTPUT_WIDTH
    outputs = np.empty((len(arrays), width))
    for chosen, inputs, imu_rows in arrays.blocks():
        if imu_rows is None:
            estimator._run(inputs, outputs[chosen])
        else:
            outputs[chosen] = estimator._feed(inputs, imu_rows, arrays.has_aids)[:, :width]
    return for_caller(as_result(outputs, estimator), arrays)


class Estimator:
    """Takes samples one at a time. Bad values and stamps are skipped and counted, never raised."""

    _OUTPUT_WIDTH, _RECORDS = rows.OUTPUT_WIDTH, 0  # the smoother's runs need more of both
    _states: Sequence[State]
    _state: State
    _carried: dict[str, Measurement]  # over restarts of time

    def __init__(self, filter: str = "fpf", **settings: Any) -> None:
        _refuse_unknown(settings)
        self._settings = Settings.from_mapping({"filter": filter, **settings})
        self._allocate()
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).copy() for name in ("_outputs", "_storage", "_markov")}
        state = structs.export(self._state, State)
        return {"settings": self._settings, "carried": self._carried, "state": state, **arrays}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._settings = saved["settings"]
        self._allocate()
        self.reset()
        self._carried = saved["carried"]
        structs.restore(self._state, saved["state"])
        for name in ("_outputs", "_storage", "_markov"):
            getattr(self, name)[...] = saved[name]

    def _allocate(self) -> None:
        self._use(entry.current())
        self._records = structs.records(Filtered, self._RECORDS)
        self._inputs, self._mag_inputs = rows.blank(1), rows.blank(1, rows.FIELD)
        self._outputs = np.empty((1, rows.FULL_WIDTH))
        # Views made once, because `update` is judged in microseconds.
        self._row, self._quat = self._inputs[0].data, self._outputs[0, _QUAT]
        self._gyro, self._accel, self._mag = (self._inputs[0, part] for part in (_GYRO, _ACCEL, _MAG))
        self._packed_inputs = rows.blank(1)
        self._packed, self._output_row = self._packed_inputs.data, self._outputs[0].data

    def _use(self, code: entry.Code) -> None:
        self._code = code
        self._process = self._process_until_compiled if code.is_provisional else code.process

    def _process_until_compiled(self, *arguments: Any) -> int:
        """As `loop.process`. It changes over to compiled code as soon as there is any."""
        _, storage, markov, inputs, outputs, records = arguments
        done = 0
        while done < len(inputs) and entry.current().is_provisional:
            began, stretch = time.thread_time(), slice(done, min(done + _UNCOMPILED_STRETCH, len(inputs)))
            given = inputs[stretch], outputs[stretch], records
            done += self._code.process(self._states, storage, markov, *given)
            entry.count_uncompiled(time.thread_time() - began)
            if done < stretch.stop:
                return done
        if done == len(inputs):
            return done
        self._use(entry.current())
        state, self._states = self._state, allocate(State, self._code.is_compiled)
        self._state = self._states[0]
        structs.restore(self._state, structs.export(state, State))
        return done + self._process(self._states, storage, markov, inputs[done:], outputs[done:], records)

    def reset(self) -> None:
        """Forget everything but the settings."""
        settings = self._settings
        self._states = allocate(State, self._code.is_compiled)
        state = self._state = self._states[0]
        state.is_ideal = settings.model == "ideal"
        state.use_mag = settings.use_mag
        state.clock.constant_dt = settings.constant_dt
        self._outputs[:] = math.nan
        self._outputs[0, rows.STATUS] = 0
        self._carried = {}
        self._restart()

    def retune(self, **settings: Any) -> None:
        """Change noise settings without losing the estimate."""
        _refuse_unknown(settings)
        for name in settings:
            if not options_of(Settings)[name].live:
                raise InputError(f"{name} cannot change while the estimator runs; set it at start-up")
        before, self._settings = self._settings, dataclasses.replace(self._settings, **settings)
        self._configure_models()
        if not self._state.is_ideal:
            configuration.reconfigure(self._state.run.imu, self._state.run.belief, before, self._settings)

    def update(self, t: float, gyro: Any, accel: Any, mag: Any = None, arrival: float | None = None) -> None:
        """Take the sample stamped `t` seconds. `arrival`, also in seconds, stands in if stamps freeze."""
        try:
            if len(gyro) != 3 or len(accel) != 3 or (mag is not None and len(mag) != 3):
                raise ValueError("wrong length")
            self._row[rows.STAMP] = t if isinstance(t, float) else as_seconds(t)
            self._row[rows.ARRIVAL] = math.nan if arrival is None else as_seconds(arrival)
            self._gyro[...] = gyro
            self._accel[...] = accel
            self._mag[...] = math.nan if mag is None else mag
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                "t must be a number, and gyro, accel and mag three numbers each; "
                f"got {t!r}, {gyro!r}, {accel!r}, {mag!r}"
            ) from error
        if not self._process(
            self._states, self._storage, self._markov, self._inputs, self._outputs, self._records
        ):
            self._carry_over()
            self._run(self._inputs, self._outputs)

    def update_mag(self, t: float, mag: Any) -> None:
        """Take a field sample with a stamp of its own. It counts once the IMU's stamps pass it."""
        try:
            x, y, z = mag
            self._mag_inputs[0, rows.STAMP] = as_seconds(t)
            self._mag_inputs[0, _MAG] = x, y, z
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"t must be a number, and mag three numbers; got {t!r}, {mag!r}") from error
        self._process(
            self._states, self._storage, self._markov, self._mag_inputs, self._outputs, self._records
        )

    def update_speed(self, t: float, speed: float) -> None:
        """Take the vehicle's forward speed in m/s, negative when it reverses."""
        self._update_aid(Aid.SPEED, t, speed, None, 1)

    def update_odometry(self, t: float, velocity: Any, yaw_rate: float) -> None:
        """Take the velocity forward, left and up in m/s, and the yaw rate in rad/s. Any may be NaN."""
        try:
            forward, left, up = velocity
            twist = [float(each) for each in (forward, left, up, yaw_rate)]
            float(as_seconds(t))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"t and yaw_rate must be numbers, and velocity three; got {t!r}, {velocity!r}, {yaw_rate!r}"
            ) from error
        if not all(map(math.isnan, twist)):
            self._update_aid(Aid.SPEED, t, twist, None, len(twist))

    def update_gnss_velocity(self, t: float, velocity: Any, stddev: Any = None) -> None:
        """Take a velocity in ENU, in m/s. Its up may be NaN."""
        self._update_aid(Aid.GNSS_VELOCITY, t, velocity, stddev, 3)

    def update_gnss_fix(self, t: float, fix: Any, stddev: Any = None) -> None:
        """Take latitude and longitude in degrees, and height in m. `stddev` is in m: east, north and up."""
        self._update_aid(Aid.GNSS_FIX, t, fix, stddev, 3)

    def update_heading(self, t: float, yaw: float, stddev: float) -> None:
        """Take the vehicle's yaw in ENU, in rad."""
        self._update_aid(Aid.HEADING, t, yaw, stddev, 1)

    def _update_aid(self, kind: Aid, t: float, value: Any, stddev: Any, size: int) -> None:
        inputs = rows.blank(1, rows.FIRST_AID + kind)
        try:
            inputs[0, rows.STAMP] = float(as_seconds(t))
            inputs[0, rows.VALUE : rows.VALUE + size] = [float(x) for x in np.reshape(value, size)]
            inputs[0, rows.STDDEV : rows.STDDEV + size] = math.nan if stddev is None else stddev
        except (TypeError, ValueError, OverflowError) as error:
            amount = "a number" if size == 1 else "three numbers"
            raise InputError(
                f"t must be a number, and {kind.name.lower()} and its stddev {amount}; "
                f"got {t!r}, {value!r}, {stddev!r}"
            ) from error
        self._process(self._states, self._storage, self._markov, inputs, self._outputs, self._records)

    def process(self, samples: Samples) -> Result:
        """`update` and `update_mag` for a stretch of both streams, in their order of arrival."""
        return as_result(self._feed(*rows.pack(samples), self._has_pose(samples)), self)

    def _has_pose(self, samples: Samples) -> bool:
        return bool(self._state.pose.is_on) or samples.aids is not None

    def _feed(self, inputs: np.ndarray, imu_rows: np.ndarray | None, with_pose: bool = False) -> np.ndarray:
        """The outputs of the IMU's rows, which are all of them if none are named."""
        outputs = np.empty((len(inputs), rows.FULL_WIDTH if with_pose else self._OUTPUT_WIDTH))
        outputs[:, rows.VELOCITY :] = math.nan
        self._run(inputs, outputs)
        outputs = outputs if imu_rows is None else outputs[imu_rows]
        if len(outputs):
            self._outputs[0, : outputs.shape[1]] = outputs[-1]
        return outputs

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def quat_wxyz(self) -> np.ndarray:
        """Sensor to ENU. NaN until the first usable sample, as are the covariance and the bias."""
        return self._quat.copy()

    @property
    def covariance(self) -> np.ndarray:
        """Of the attitude, about the world's axes, in rad²."""
        return self._outputs[0, _COVARIANCE].reshape(3, 3).copy()

    @property
    def gyro_bias(self) -> np.ndarray:
        return self._outputs[0, _BIAS].copy()

    @property
    def status(self) -> Status:
        return Status(int(self._outputs[0, rows.STATUS]))

    @property
    def true_north(self) -> bool:
        """Whether an aid has given the heading, so that it does not rest on the magnetometer."""
        return bool(int(self._outputs[0, rows.STATUS]) & _TRUE_NORTH)

    @property
    def rate(self) -> np.ndarray:
        """The latest rate, calibrated, in rad/s; NaN if it was refused."""
        return self._outputs[0, _RATE].copy()

    @property
    def acceleration(self) -> np.ndarray:
        """The latest acceleration, calibrated, in m/s² and the frame's axes; NaN if it was refused."""
        return self._outputs[0, _ACCELERATION].copy()

    @property
    def velocity(self) -> np.ndarray:
        """Of the vehicle's frame, in the world of `quat_wxyz`. Like the next five, it is NaN until known."""
        return rows.pose(self._outputs)["velocity"][0].copy()

    @property
    def odom_position(self) -> np.ndarray:
        """Of the vehicle's frame, by dead reckoning."""
        return rows.pose(self._outputs)["odom_position"][0].copy()

    @property
    def odom_quat_wxyz(self) -> np.ndarray:
        return rows.pose(self._outputs)["odom_quat_wxyz"][0].copy()

    @property
    def position(self) -> np.ndarray:
        """East, north and up from `origin`, in m. It follows the fixes."""
        return rows.pose(self._outputs)["position"][0].copy()

    @property
    def position_covariance(self) -> np.ndarray:
        return rows.pose(self._outputs)["position_covariance"][0].copy()

    @property
    def origin(self) -> np.ndarray:
        """Latitude, longitude and height: the `datum`, or else the first good fix."""
        return np.array(self._state.pose.map.origin)

    @property
    def field(self) -> np.ndarray:
        """The latest usable field, calibrated and in the frame's axes; NaN before any."""
        latest, source = self._state.queue.latest, self._state.run.imu.field
        if not latest.any():
            return np.full(3, math.nan)
        return np.array(magnetometer.corrected(source.calibrator, source.readings.unit, vec3.load(latest)))

    @property
    def particles_wxyz(self) -> np.ndarray:
        """The belief as a cloud, (N, 4). It has no rows for a Kalman filter, or before the start."""
        run = self._state.run
        if not (run.started and run.belief.method.has_particles):
            return np.empty((0, 4))
        # The cloud moves at each correction; since then it has turned as the estimate has.
        return shown.about(run.belief, self._storage, so3.load(self._quat), self.covariance)

    def statistics(self) -> dict[str, float]:
        """Counts since the start, the streams' rates in Hz, and how well each source in use fits."""
        health, clock, model = self._state.health, self._state.clock, self._state.run.imu
        reports = {name: getattr(model, name).report for name in map(str.lower, Source.__members__)}
        return {
            "imu_samples": int(health.imu_samples),
            "mag_samples": int(health.mag_samples),
            "imu_rate": float(1.0 / clock.period) if clock.steps else 0.0,
            "mag_rate": float(health.mag_rate),
            "lost_samples": int(health.lost_samples),
            **{name: int(health.count[event]) for name, event in _COUNTED.items()},
            **{f"{aid.name.lower()}_samples": int(self._state.aid_samples[aid]) for aid in Aid},
            **{
                f"{name}_innovation_ratio": float(each.ratio)
                for name, each in reports.items()
                if each.since_offered < SILENCE
            },
        }

    def findings(self) -> list[Finding]:
        run, found = self._state.run, describe(self._state.health)
        if run.started and not self._state.is_ideal:
            found += aid_findings.describe(run.imu, run.belief, self._run_settings())
        found += aid_findings.of_declination(self._settings.declination, run.imu.north.local_declination)
        found += aid_findings.of_datum(self._settings.datum, run.imu)
        return with_causes_first(found)

    def calibration(self) -> dict[str, Any]:
        """What has been learnt of the sensor and has held up, as settings that a later run can start from."""
        run = self._state.run
        if self._state.is_ideal:
            return {}
        return settings_of(self._carried) | as_settings(held_up(run.imu, run.belief), self._run_settings())

    def _run_settings(self) -> Settings:
        """Those that the present run began from."""
        if not self._carried:
            return self._settings
        return dataclasses.replace(self._settings, **settings_of(self._carried))

    def _run(self, inputs: np.ndarray, outputs: np.ndarray) -> None:
        done = self._process(self._states, self._storage, self._markov, inputs, outputs, self._records)
        while done < len(inputs):
            self._carry_over()
            done += self._process(
                self._states, self._storage, self._markov, inputs[done:], outputs[done:], self._records
            )

    def _carry_over(self) -> None:
        """Restart with what has been measured of the sensor, which a jump of the clock does not change."""
        self._carried = measured_calibration(self)
        self._restart()

    def _restart(self) -> None:
        """Begin a new estimate; the tallies and the last output stay."""
        state, settings = self._state, self._run_settings()
        if state.run.prepared:
            state.run = allocate(Run, self._code.is_compiled)[0]
        state.run.prepared = True
        state.clock.running = False
        stage.restart(state.pose)
        last_offset = state.screen.mag_offset.copy()
        screening.configure(state.screen, settings)
        if np.any(state.screen.mag_offset != last_offset):
            state.queue.length = 0  # its fields have the last run's calibration applied
        state.attitude_given = state.starts_blind = any(settings.initial_orientation_wxyz)
        self._configure_models()
        belief = state.run.belief
        if state.attitude_given:
            given = np.array(settings.initial_orientation_wxyz)
            belief.quat[:] = given / math.hypot(*given)
        stddev = (
            ideal.prior(belief, settings)
            if state.is_ideal
            else configuration.prior(state.run.imu, belief, settings)
        )
        self._storage, self._markov = step.start(belief, settings, stddev)

    def _configure_models(self) -> None:
        ideal.configure(self._state.run.ideal, self._settings)
        configuration.configure(self._state.run.imu, self._settings)
        stage.configure(self._state.pose, self._settings)


def _refuse_unknown(settings: Iterable[str]) -> None:
    for name in settings:
        if name in options_of(NodeSettings):
            raise InputError(f"{name} is a setting of the ROS node only; leave it out")
        if name == "params_file":
            raise InputError("give params_file to load, which returns its settings with the recording")
        if name == "sample_rate":
            raise InputError(
                "an Estimator takes the time with each sample; for a fixed rate, give constant_dt"
            )
        if name not in options_of(Settings):
            raise InputError(describe_unknown(name, options_of(Settings)))


def take_row(estimator: Estimator, *row: float) -> list[float]:
    """`update` for the node: an input row in, and the output row out, as `rows` lays them out.

    Between messages the processor's caches go cold, and then each call into NumPy costs ten times as much.
    """
    _pack_row(estimator._packed, 0, *row)
    inputs, outputs = estimator._packed_inputs, estimator._outputs
    if not estimator._process(
        estimator._states, estimator._storage, estimator._markov, inputs, outputs, estimator._records
    ):
        estimator._carry_over()
        estimator._run(inputs, outputs)
    return estimator._output_row.tolist()


def elapsed(estimator: Estimator) -> float:
    """Seconds of samples since the last reset, whatever their stamps have done."""
    return float(estimator._state.health.elapsed)


def calibration_report(estimator: Estimator) -> list[report.Part]:
    """Each part of the calibration, how sure it is, and the motion that would complete it."""
    run = estimator._state.run
    return (
        [] if estimator._state.is_ideal else report.describe(run.imu, run.belief, estimator._run_settings())
    )


def measured_calibration(estimator: Estimator) -> dict[str, Measurement]:
    """The parts that have been measured since the last reset, and have held up."""
    run = estimator._state.run
    if estimator._state.is_ideal or not run.started:
        return estimator._carried
    return best_of(estimator._carried, measure(run.imu, run.belief, estimator._run_settings()))


def start_over(estimator: Estimator, **settings: Any) -> None:
    """`reset`, with changes to any of the settings."""
    estimator._settings = dataclasses.replace(estimator._settings, **settings)
    estimator.reset()


def calibration_stddevs(estimator: Estimator) -> dict[str, float]:
    """Of what has held up, by the name of its setting. For several numbers, the largest."""
    stddev = held_up(estimator._state.run.imu, estimator._state.run.belief).stddev
    return {name: float(stddev[where].max()) for name, where in WHERE.items()}


def input_states(estimator: Estimator) -> dict[str, str]:
    return {} if estimator._state.is_ideal else changes.states(estimator._state.run.imu)


def take_changes(estimator: Estimator) -> list[str]:
    """Of the inputs' states, and jumps of the heading, since the last call."""
    return list(changes.describe(log.take(estimator._state.run.imu.integrity.log)))


def share_rejected(estimator: Estimator, input: int) -> float:
    """Of the time since the last restart."""
    model = estimator._state.run.imu
    return float(lives(model.integrity)[input].time_rejected / max(model.strapdown.time, 1.0))


def as_result(outputs: np.ndarray, estimator: Estimator) -> Result:
    return Result(
        outputs[:, _QUAT],
        outputs[:, _COVARIANCE].reshape(-1, 3, 3),
        outputs[:, _BIAS],
        outputs[:, rows.STATUS].astype(np.int64),
        estimator.calibration(),
        estimator.findings(),
        outputs[:, _RATE],
        outputs[:, _ACCELERATION],
        **rows.pose(outputs),
        origin=estimator.origin,
        _rows=outputs,
    )


def for_caller(result: Result, arrays: Arrays) -> Result:
    """With the times as they were given, and a warning for each error."""
    for finding in result.findings:
        if finding.level == "error":
            warnings.warn(as_keywords(finding.message), stacklevel=3)
    return dataclasses.replace(result, t=arrays.times)
