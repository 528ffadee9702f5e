"""A table, or a folder with a table for each sensor, as a Recording."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.choosing import listed
from fpf_attitude.recordings.interpolation import is_attitude
from fpf_attitude.recordings.recording import Chunk, ReadOptions, Recording, Reference
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.clock import Clock, find_clock
from fpf_attitude.recordings.tables.layout import TableLayout
from fpf_attitude.recordings.tables.series import Follower, Series, no_series, steady_times
from fpf_attitude.recordings.tables.table import HEAD_LINES, Rows
from fpf_attitude.recordings.units import SENSOR_UNITS
from fpf_attitude.stream.samples import Samples

_SI = {"gyro": "rad/s", "accel": "m/s^2"}


class _Source:
    """A channel with its clock and its scale."""

    def __init__(self, channel: Channel, head: Rows, timing: Clock, units: list[str] | None) -> None:
        self.channel, self.head, self.clock, self.units = channel, head, timing, units
        factors = SENSOR_UNITS.get(channel.quantity, SENSOR_UNITS["accel"])
        self._scale = np.array([factors[unit] for unit in units]) if units else 1.0

    def values(self, rows: Rows) -> np.ndarray:
        with np.errstate(over="ignore"):
            return rows.numbers(self.channel.indexes) * self._scale

    def blocks(self) -> Iterator[Series]:
        timer = self.clock.start()
        for block in self.channel.table.blocks():
            rows = block.select(block.filled(self.channel.indexes))
            yield Series(np.array(rows.lines, int), *timer(rows), self.values(rows))

    def shares_rows_with(self, other: _Source) -> bool:
        shared = len(set(self.head.lines) & set(other.head.lines))
        return self.channel.table is other.channel.table and shared > 0.9 * len(other.head.lines)

    def typical_size(self) -> float:
        sizes = np.abs(self.values(self.head)).max(axis=1)
        return float(np.median(np.nan_to_num(sizes)))

    def describe(self) -> str:
        unit = self.units[0] if self.units else _SI.get(self.channel.quantity)
        assumed = "" if self.units else " (no unit is named)"
        return f"'{self.channel.label}'" + (f" in {unit}{assumed}" if unit else "")


class TableRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._layout = layout = TableLayout(path, options, self.warn)
        self.files = [table.path for table in layout.tables.values()]
        self._time_units: dict[str, str] = {}
        self._gyro = self._required(layout.gyro, options.gyro_unit)
        self._accel = self._required(layout.accel, options.accel_unit)
        self._mag = self._source(layout.mag) if layout.mag else None
        sources = {"gyro": self._gyro, "accel": self._accel, "field": self._mag}
        self.converted |= {
            name for name in _SI if (source := sources[name]) and set(source.units or ()) - {_SI[name]}
        }
        if options.sample_rate and any(
            s and s.channel.table is not layout.gyro.table for s in sources.values()
        ):
            self.note("--sample-rate times every file alike, as if all sensors ran at that rate")
        described = [f"{name} from {source.describe()}" for name, source in sources.items() if source]
        self.note(", ".join([f"time from {self._gyro.clock.description}", *described]))

        self._gravity = self._source(layout.gravity, options.accel_unit) if layout.gravity else None
        if self._gravity and self._accel.typical_size() < 0.5 * self._gravity.typical_size():
            self.note(f"the acceleration has no gravity in it, so {self._gravity.describe()} is added back")
        else:
            self._gravity = None

    def reference(self, choice: str | None = None) -> Reference | None:
        found = {}
        for channel in self._layout.quaternions(choice):
            if source := self._source(channel):
                series = sum(source.blocks(), no_series(4))
                if is_attitude(series.values).any():
                    found[channel.label] = Reference(channel.label, series.t, series.values)
                if channel.names[0].axis == "0":
                    self.note(f"'{channel.label}' is taken as w; --reference W,X,Y,Z overrides that")
        if len(found) > 1:
            raise InputError(
                f"{self.path}: several quaternions could be the reference; pick one (or none) "
                f"with --reference: {listed(list(found))}"
            )
        if choice and not found:
            raise InputError(f"{self.path}: {choice} holds no unit quaternions; name another --reference")
        return next(iter(found.values()), None)

    def _source(self, channel: Channel, unit: str | None = None) -> _Source | None:
        """None if the channel's columns are empty all the way down."""
        for block in channel.table.blocks():
            rows = block.select(block.filled(channel.indexes))
            if rows.cells:
                head = rows.select(itertools.repeat(True, HEAD_LINES))
                timing = find_clock(head, channel.names[0], self.options, self._time_units)
                return _Source(
                    channel, head, timing, None if len(channel.indexes) == 4 else channel.units(unit)
                )
        return None

    def _required(self, channel: Channel, unit: str | None) -> _Source:
        if source := self._source(channel, unit):
            return source
        raise InputError(
            f"{channel.table.path}: column '{channel.names[0].text}' is empty; record that sensor too"
        )

    def _read(self) -> Iterator[Chunk]:
        gyro = self._gyro
        timer, arrival_timer = gyro.clock.start(), gyro.clock.arrival.start() if gyro.clock.arrival else None
        accelerations = [self._at_gyro_rows(source) for source in (self._accel, self._gravity) if source]
        fields = self._fields()
        columns = gyro.channel.indexes + (
            self._accel.channel.indexes if self._accel.shares_rows_with(gyro) else ()
        )
        matched = False
        for block in gyro.channel.table.blocks():
            rows = block.select(block.filled(columns))
            rates = Series(np.array(rows.lines, int), *timer(rows), gyro.values(rows))
            accel = np.sum([at_rows(rows, rates) for at_rows in accelerations], axis=0)
            matched |= not np.isnan(accel).all()
            mag, mag_before = fields(block, rates)
            arrival, arrival_ns = arrival_timer(rows) if arrival_timer else (None, None)
            samples = Samples(rates.t, rates.values, accel, mag.t, mag.values, mag_before, arrival)
            yield Chunk(samples, rates.stamps_ns, mag.stamps_ns, arrival_ns, block.progress)
        if not matched and not self._accel.shares_rows_with(gyro):
            raise InputError(
                f"{self.path}: the accelerometer's times never meet the gyro's; "
                "name a clock that they share with --time-column"
            )

    def _at_gyro_rows(self, source: _Source) -> Callable[[Rows, Series], np.ndarray]:
        if source.shares_rows_with(self._gyro):
            return lambda rows, _: source.values(rows)
        follower = Follower(source.channel, source.blocks())
        return lambda _, rates: follower.values_at(steady_times(self._gyro.channel, rates))

    def _fields(self) -> Callable[[Rows, Series], tuple[Series, np.ndarray]]:
        """For each block, its field samples, and the gyro row that each comes before."""
        mag = self._mag
        if mag is None:
            return lambda *_: (no_series(), np.zeros(0, int))
        if mag.channel.table is not self._gyro.channel.table:
            follower = Follower(mag.channel, mag.blocks())

            def by_time(_: Rows, rates: Series) -> tuple[Series, np.ndarray]:
                times = steady_times(self._gyro.channel, rates)
                field = follower.take_until(times[-1] if len(times) else -np.inf)
                return field, np.searchsorted(times, steady_times(mag.channel, field))

            return by_time
        timer = mag.clock.start()

        def by_row(block: Rows, rates: Series) -> tuple[Series, np.ndarray]:
            values = mag.values(block)
            given = ~np.isnan(values).all(axis=1)
            lines = np.array(block.lines)[given]
            before = np.searchsorted(rates.lines, lines)
            if mag.clock.description == self._gyro.clock.description and np.isin(lines, rates.lines).all():
                return Series(lines, rates.t[before], rates.stamps_ns[before], values[given]), before
            return Series(lines, *timer(block.select(given)), values[given]), before

        return by_row
