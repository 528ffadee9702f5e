"""Writing ROS 2 bags."""

from __future__ import annotations

import contextlib
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.bags.availability import require_rosbags
from fpf_attitude.recordings.bags.messages import typestore
from fpf_attitude.recordings.writers.replacing import OWN_BAG_MARK

# A name with no suffix is a bag folder, as `ros2 bag record` makes.
BAG_SUFFIXES = {".mcap": "MCAP", ".db3": "SQLITE3", "": "MCAP"}

# Takes the record times, and topics with one message (or None) at each of them.
Messages = Iterable[tuple[str, Sequence[bytes | None]]]
WriteRows = Callable[[np.ndarray, Messages], None]


@contextlib.contextmanager
def bag_writer(draft: Path, types: Mapping[str, str]) -> Iterator[WriteRows]:
    """Write a bag with these topics and types, at a path given by `atomic_output`."""
    require_rosbags("writing a bag")
    from rosbags.rosbag2 import StoragePlugin, Writer

    suffix = draft.suffix.lower()
    if suffix == ".db3" and re.search(r"[?#]|%\w\w", str(draft.parent)):  # rosbags would read it as a URI
        raise InputError(f"{draft.name}: SQLite cannot be written under a folder with ?, # or %; use .mcap")
    folder = draft.with_name("bag") if suffix else draft
    with (
        _sqlite_failures(draft.name),
        Writer(folder, version=8, storage_plugin=StoragePlugin[BAG_SUFFIXES[suffix]]) as writer,
    ):
        writer.set_custom_data(OWN_BAG_MARK, "1")
        connections = {
            topic: writer.add_connection(topic, msgtype, typestore=typestore())
            for topic, msgtype in types.items()
        }

        def write_rows(record_ns: np.ndarray, messages: Messages) -> None:
            columns = [(connections[topic], payloads) for topic, payloads in messages]
            for row, time in enumerate(np.maximum(record_ns, 0).tolist()):  # record times are unsigned
                for connection, payloads in columns:
                    if payload := payloads[row]:
                        writer.write(connection, time, payload)

        yield write_rows
    if suffix:
        (folder / f"bag{suffix}").rename(draft)


@contextlib.contextmanager
def _sqlite_failures(name: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(f"{name}: cannot be written ({error}); make room, or write elsewhere") from None
