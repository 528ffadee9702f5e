"""A table, or a folder with a table for each sensor, as a Recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.aids import merge_aids
from fpf_attitude.recordings.recording import Chunk, ReadOptions, Recording, Reference
from fpf_attitude.recordings.tables.aid_columns import AidColumns, AidReader, find_aid_columns
from fpf_attitude.recordings.tables.channels import Channel
from fpf_attitude.recordings.tables.layout import TableLayout
from fpf_attitude.recordings.tables.quaternions import only_reference, read_attitudes
from fpf_attitude.recordings.tables.series import Follower, Series, no_series, steady_times
from fpf_attitude.recordings.tables.source import SI, Source, first_rows, open_source
from fpf_attitude.recordings.tables.table import Rows
from fpf_attitude.stream.samples import Aid, Samples


class TableRecording(Recording):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._layout = layout = TableLayout(path, options, self.warn)
        self.files = layout.files
        self._time_units: dict[str, str] = {}
        self._gyro = self._required(layout.gyro, options.gyro_unit)
        self._accel = self._required(layout.accel, options.accel_unit)
        for index, name in enumerate(layout.gyro.table.names):  # the last is that of a nested message
            prefix = name.text.removesuffix("header.frame_id")
            if prefix != name.text and layout.gyro.names[0].text.startswith(prefix):
                self.frame_id = self._gyro.head.column(index)[0].strip()
        self._mag = self._source(layout.mag) if layout.mag else None
        self.has_field = self._mag is not None
        sources = {"gyro": self._gyro, "accel": self._accel, "field": self._mag}
        self.converted |= {
            name for name in SI if (source := sources[name]) and set(source.units or ()) - {SI[name]}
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

        self._aid_columns: dict[tuple[Aid, str], AidColumns] = {}
        self._choose_aids()
        chosen = [self._aid_columns[key] for key in self.aid_sources.items()]
        for columns in chosen:
            layout.follow_one_sensor(columns.channel)
        self._aids = [(columns, self._required(columns.channel, None)) for columns in chosen]
        if Aid.HEADING in self.aid_sources:
            self.note("the heading is taken as a yaw in ENU: anticlockwise from east, in rad unless named")

    def reference(self, choice: str | None = None) -> Reference | None:
        sources = map(self._source, self._layout.quaternions(choice))
        found = only_reference(self.path, sources, self.note, "pick one (or none) with --reference")
        if choice and not found:
            raise InputError(f"{self.path}: {choice} holds no unit quaternions; name another --reference")
        return found

    def orientations(self) -> list[str]:
        return list(read_attitudes(map(self._source, self._layout.of("quaternion")), self.note))

    def _find_aid(self, aid: Aid, given: str | None) -> list[str]:
        found = find_aid_columns(aid, self._layout.tables, given)
        found = [each for each in found if given or first_rows(each.channel)]
        self._aid_columns |= {(aid, each.label): each for each in found}
        return [each.label for each in found]

    def _source(self, channel: Channel, unit: str | None = None) -> Source | None:
        return open_source(channel, self.options, self._time_units, unit)

    def _required(self, channel: Channel, unit: str | None) -> Source:
        if source := self._source(channel, unit):
            return source
        raise InputError(
            f"{channel.table.path}: column '{channel.names[0].text}' is empty; record that sensor too"
        )

    def _read(self) -> Iterator[Chunk]:
        gyro = self._gyro
        timer, arrival_timer = gyro.clock.start(), gyro.clock.arrival.start() if gyro.clock.arrival else None
        accelerations = [self._at_gyro_rows(source) for source in (self._accel, self._gravity) if source]
        fields = self._interleaved(self._mag)
        aids = [(AidReader(columns), self._interleaved(source)) for columns, source in self._aids]
        columns = gyro.channel.indexes + (
            self._accel.channel.indexes if self._accel.shares_rows_with(gyro) else ()
        )
        matched = False
        for block in gyro.channel.table.blocks():
            rows = block[block.filled(columns)]
            rates = Series(rows.lines, *timer(rows), gyro.values(rows))
            accel = np.sum([at_rows(rows, rates) for at_rows in accelerations], axis=0)
            matched |= not np.isnan(accel).all()
            mag, mag_before = fields(block, rates)
            arrival, arrival_ns = arrival_timer(rows) if arrival_timer else (None, None)
            readings = merge_aids([reader.read(*taken(block, rates)) for reader, taken in aids])
            samples = Samples(rates.t, rates.values, accel, mag.t, mag.values, mag_before, arrival, readings)
            yield Chunk(samples, rates.stamps_ns, mag.stamps_ns, arrival_ns, block.progress)
        if not matched and not self._accel.shares_rows_with(gyro):
            raise InputError(
                f"{self.path}: the accelerometer's times never meet the gyro's; "
                "name a clock that they share with --time-column"
            )

    def _at_gyro_rows(self, source: Source) -> Callable[[Rows, Series], np.ndarray]:
        if source.shares_rows_with(self._gyro):
            return lambda rows, _: source.values(rows)
        follower = Follower(source.channel, source.blocks())
        return lambda _, rates: follower.values_at(steady_times(self._gyro.channel, rates))

    def _interleaved(self, source: Source | None) -> Callable[[Rows, Series], tuple[Series, np.ndarray]]:
        """For each block, the source's samples, and the gyro row that each comes before."""
        if source is None:
            return lambda *_: (no_series(), np.zeros(0, int))
        if source.channel.table is not self._gyro.channel.table:
            follower = Follower(source.channel, source.blocks())

            def by_time(_: Rows, rates: Series) -> tuple[Series, np.ndarray]:
                times = steady_times(self._gyro.channel, rates)
                taken = follower.take_until(times[-1] if len(times) else -np.inf)
                return taken, np.searchsorted(times, steady_times(source.channel, taken))

            return by_time
        timer = source.clock.start()

        def by_row(block: Rows, rates: Series) -> tuple[Series, np.ndarray]:
            values = source.values(block)
            given = ~np.isnan(values).all(axis=1)
            lines = block.lines[given]
            before = np.searchsorted(rates.lines, lines)
            if source.clock.description == self._gyro.clock.description and np.isin(lines, rates.lines).all():
                return Series(lines, rates.t[before], rates.stamps_ns[before], values[given]), before
            return Series(lines, *timer(block[given]), values[given]), before

        return by_row
