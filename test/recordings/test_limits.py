"""Bags past a limit. Those on bytes are lowered, so that the files can be small."""

import shutil
import sqlite3
import struct

import pytest
from mcap.writer import Writer
from recording_kit import FORMS, SHORT, START_NS, Messages, assert_holds, load, storage_file

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import bounded_file
from fpf_attitude.recordings.bags import sqlite, storage, unpacking
from fpf_attitude.recordings.bounded_file import MIB

SEPARATOR = "\n" + "=" * 80 + "\nMSG: acme/"


def with_a_long_frame(ros1):
    kit = Messages(ros1).add_sensors(SHORT)
    return kit.add("/imu/data_raw", START_NS, kit.imu(START_NS, (0, 0, 0), (0, 0, 0), frame="a" * 3 * MIB))


def vendors_bag(path, definition, payload=bytes(400), sensors=None):
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start("ros2")
        rows = [("/vn", "acme/msg/Top", START_NS, payload), *(sensors.serialised() if sensors else ())]
        for topic, kind, time, data in rows:
            schema = writer.register_schema(kind, "ros2msg", definition.encode() if topic == "/vn" else b"")
            writer.add_message(writer.register_channel(topic, "cdr", schema), time, data, time)
        writer.finish()
    return path


@pytest.mark.parametrize(("ros1", "storage", "compression"), FORMS)
def test_a_large_chunk_or_message_is_refused_by_its_limit(tmp_path, monkeypatch, ros1, storage, compression):
    bag = with_a_long_frame(ros1).write(tmp_path / "a.bag", storage, compression)
    with pytest.raises(InputError, match="message on /imu/data_raw of over 1 MiB, which is the limit"):
        load(bag)
    for module in (bounded_file, unpacking, sqlite):
        monkeypatch.setattr(module, "LARGEST_RECORD", 2 * MIB)
    with pytest.raises(InputError, match="over 2 MiB, which is the limit"):
        load(bag)


@pytest.mark.parametrize("compression", ["FILE", "MESSAGE", "STORAGE"])
def test_what_unpacks_to_far_more_than_its_size_is_refused(tmp_path, monkeypatch, compression):
    kit = Messages()
    kit.add("/imu", START_NS, kit.imu(START_NS, (0, 0, 0), (0, 0, 0), frame="a" * 20 * MIB))
    monkeypatch.setattr(unpacking, "SPARE_BYTES", MIB)
    with pytest.raises(InputError, match="over 1000 times its size plus 1 MiB"):
        load(kit.write(tmp_path / "a", "MCAP", compression))


def test_unpacking_does_not_fill_the_disk(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match="90% of the free space"):
        load(Messages().add_sensors(SHORT).write(tmp_path / "a", "MCAP", "FILE"))


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize(("limit", "said"), [("MOST_RECORDS", "5 records"), ("MOST_DECLARED", "definitions")])
def test_too_many_records_or_definitions_are_refused(tmp_path, monkeypatch, ros1, limit, said):
    monkeypatch.setattr(storage, limit, 5)
    with pytest.raises(InputError, match=f"{said}, which is the limit"):
        load(Messages(ros1).add_sensors(SHORT).write(tmp_path / "a.bag"))


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        ("Top[] more", "32 levels"),
        (
            "A0 a"
            + "".join(f"{SEPARATOR}A{n}\nA{n + 1} a\nA{n + 1} b" for n in range(20))
            + f"{SEPARATOR}A20",
            "10,000",
        ),
        ("#" * 2 * MIB, "over 1 MiB"),
        ("Unknown a", "malformed or incomplete"),
    ],
    ids=["recursive", "doubling", "long", "incomplete"],
)
def test_an_unusable_definition_costs_only_its_own_topic(tmp_path, definition, reason):
    definition = f"sensor_msgs/Imu imu\n{definition}"
    with pytest.raises(InputError, match=reason):
        load(vendors_bag(tmp_path / "a.mcap", definition))
    assert_holds(
        load(vendors_bag(tmp_path / "b.mcap", definition, sensors=Messages().add_sensors(SHORT))), SHORT
    )


@pytest.mark.parametrize(
    ("count", "reason"), [(2**32 - 1, "no message on /vn.imu"), (150_000, "over 100,000")]
)
def test_a_huge_array_is_not_walked(tmp_path, count, reason):
    payload = b"\0\1\0\0" + struct.pack("<I", count) + bytes(700_000)
    with pytest.raises(InputError, match=reason):
        load(vendors_bag(tmp_path / "a.mcap", "string[] names\nsensor_msgs/Imu imu", payload))


def test_a_table_without_end_is_not_read(tmp_path):
    file = storage_file(Messages().add_sensors(SHORT).write(tmp_path / "a", "SQLITE3"))
    database = sqlite3.connect(file)
    database.executescript(
        "DROP TABLE messages; CREATE VIEW messages AS WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL "
        "SELECT id + 1 FROM n) SELECT id, 1 AS topic_id, id AS timestamp, x'00' AS data FROM n"
    )
    database.close()
    with pytest.raises(InputError, match="damaged"):
        load(file)
