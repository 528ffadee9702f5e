import contextlib
import functools
import shutil
import sqlite3

import numpy as np
import pytest
from mcap.writer import IndexType, Writer
from recording_kit import FORMS, LONG, SHORT, START_NS, Messages, assert_holds, load, stamps_of, storage_file
from scipy.spatial.transform import Rotation

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.bags import recording as bag_recording

every_form = pytest.mark.parametrize(("ros1", "storage", "compression"), FORMS)


@every_form
def test_every_storage_gives_the_messages_as_folder_or_bare_file(tmp_path, ros1, storage, compression):
    bag = Messages(ros1).add_sensors(SHORT).write(tmp_path / "run.bag", storage, compression)
    bare = tmp_path / "alone" / storage_file(bag).name
    bare.parent.mkdir()
    shutil.copy(storage_file(bag), bare)
    for path in (bag, bare, bare.parent):
        recording = open_recording(path)
        chunk = recording.load()
        assert_holds(chunk, SHORT)
        assert chunk.stamps_ns.tolist() == stamps_of(SHORT).tolist()
        assert chunk.arrival_ns.tolist() == (stamps_of(SHORT) + 2000).tolist()
        assert chunk.samples.mag_before.tolist() == list(range(len(SHORT.t)))
        assert recording.notes == ["IMU from /imu/data_raw, field from /imu/mag"]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path, storage):
    rows, folder = Messages().add_sensors(SHORT).rows, tmp_path / "split"
    folder.mkdir()
    for number in range(12):
        part = Messages()
        part.rows = rows[10 * number : 10 * number + 10]
        file = storage_file(part.write(tmp_path / f"run_{number}", storage))
        file.rename(folder / file.name)
    assert_holds(load(folder), SHORT)


def test_the_order_of_the_two_streams_survives_small_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(bag_recording, "CHUNK_ROWS", 7)
    recording = open_recording(Messages().add_sensors(SHORT).write(tmp_path / "run"))
    assert max(len(chunk.stamps_ns) for chunk in recording.chunks()) == 7
    assert_holds(recording.load(), SHORT)
    assert recording.load().samples.mag_before.tolist() == list(range(len(SHORT.t)))


def write_old_sqlite(path, journal="DELETE"):
    """The schema of Foxy, with no message definitions, and a topic of a type that nobody knows."""
    database = sqlite3.connect(path)
    database.executescript(
        f"PRAGMA journal_mode={journal};"
        "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT, serialization_format TEXT, "
        "offered_qos_profiles TEXT);"
        "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);"
    )
    rows = [*Messages().add_sensors(SHORT).serialised(), ("/arm", "acme_msgs/msg/Arm", START_NS, b"\xff")]
    topics = list(dict.fromkeys(row[:2] for row in rows))
    for key, topic in enumerate(topics):
        database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", (key, *topic))
    for row in rows:
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (topics.index(row[:2]), *row[2:]))
    database.commit()
    return contextlib.closing(database)


def test_an_old_bag_with_an_unknown_type_is_read(tmp_path):
    with write_old_sqlite(tmp_path / "old #1.db3"):
        pass
    assert_holds(load(tmp_path), SHORT)


def test_a_killed_recorders_log_is_read_and_left_alone(tmp_path):
    killed = tmp_path / "killed"
    killed.mkdir()
    with write_old_sqlite(tmp_path / "run.db3", journal="WAL"):
        for name in ("run.db3", "run.db3-wal"):
            shutil.copy(tmp_path / name, killed)
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert_holds(load(killed), SHORT)
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


@functools.cache
def long_messages(ros1):
    return Messages(ros1).add_sensors(LONG)


@every_form
def test_a_truncated_bag_gives_its_beginning_with_a_warning(tmp_path, ros1, storage, compression):
    bag = long_messages(ros1).write(tmp_path / "run.bag", storage, compression)
    content = storage_file(bag).read_bytes()
    storage_file(bag).write_bytes(content[: len(content) * 2 // 3])
    recording = open_recording(bag)
    gyro = recording.load().samples.gyro
    assert 0.4 * len(LONG.t) < len(gyro) < len(LONG.t)
    np.testing.assert_array_equal(gyro, LONG.gyro[: len(gyro)])
    assert any("truncated" in note for note in recording.notes)


@every_form
def test_a_cut_or_a_blank_end_is_named_and_gives_no_wrong_sample(tmp_path, ros1, storage, compression):
    file = storage_file(Messages(ros1).add_sensors(SHORT).write(tmp_path / "run.bag", storage, compression))
    content = file.read_bytes()
    for place in np.linspace(5, len(content) - 50, 12).astype(int):
        for blank in (0, max(len(content) - place, 4096)):
            file.write_bytes(content[:place] + bytes(blank))
            try:
                recording = open_recording(file)
                accel, said = recording.load().samples.accel, " ".join(recording.notes)
                np.testing.assert_array_equal(accel, SHORT.accel[: len(accel)])
            except InputError as error:
                said = str(error)
            assert "truncated" in said
            assert "record the IMU" not in said


@pytest.mark.parametrize(
    "options",
    [
        {"use_chunking": False},
        {"index_types": IndexType.CHUNK},
        {"repeat_schemas": False},
        {"repeat_channels": False},
    ],
)
def test_an_mcap_may_lack_any_part_of_its_index(tmp_path, options):
    with (tmp_path / "a.mcap").open("wb") as file:
        writer, channels = Writer(file, chunk_size=3000, **options), {}
        writer.start("ros2")
        for topic, kind, time, payload in Messages().add_sensors(SHORT).serialised():
            if topic not in channels:
                channels[topic] = writer.register_channel(topic, "cdr", writer.register_schema(kind, "", b""))
            writer.add_message(channels[topic], time, payload, time)
        writer.finish()
    recording = open_recording(tmp_path)
    assert_holds(recording.load(), SHORT)
    assert len(recording.notes) == 1


@every_form
def test_damage_anywhere_gives_samples_or_a_clear_error(tmp_path, ros1, storage, compression):
    file = storage_file(Messages(ros1).add_sensors(SHORT).write(tmp_path / "run.bag", storage, compression))
    content, random, read = file.read_bytes(), np.random.default_rng(1), 0
    for _ in range(30):
        damaged, place = bytearray(content), random.integers(len(content))
        size = random.choice([1, 8, 200])
        damaged[place : place + size] = (random.bytes(size), bytes(size), b"")[random.integers(3)]
        file.write_bytes(damaged[: random.choice([place, len(content), len(content)])])
        try:
            assert 0 < len(load(file).stamps_ns) <= len(SHORT.t)
            read += 1
        except InputError as error:
            assert file.name in str(error)
    assert read or compression == "FILE"


@pytest.mark.parametrize(
    ("topics", "chosen"),
    [
        (["/camera/imu", "/imu/data", "/imu/data_raw"], "/imu/data_raw"),
        (["/camera/imu", "/robot/imu/data"], "/robot/imu/data"),
        (["/camera/imu", "/imu"], "/imu"),
        (["/xsens"], "/xsens"),
    ],
)
def test_standard_names_win(tmp_path, topics, chosen):
    messages = Messages()
    for topic in topics:
        messages.add_sensors(SHORT if topic == chosen else SHORT[:5], imu=topic, mag=None)
    assert_holds(load(messages.write(tmp_path / "run")), SHORT, with_mag=False)


def test_ambiguous_topics_are_listed_with_the_flag_that_picks_one(tmp_path):
    messages = Messages().add_sensors(SHORT, "/left/imu", "/left/mag")
    bag = messages.add_sensors(SHORT[:5], "/right/imu", "/right/mag").write(tmp_path / "run")
    with pytest.raises(InputError, match="--imu-topic: /left/imu, /right/imu"):
        load(bag)
    with pytest.raises(InputError, match=r"no Imu messages on /up.*/left/imu, /right/imu"):
        load(bag, imu_topic="/up")
    assert_holds(load(bag, imu_topic="left/imu"), SHORT)
    assert_holds(load(bag, imu_topic="left/imu", mag_topic="none"), SHORT, with_mag=False)


def test_a_bag_without_an_imu_lists_what_it_has(tmp_path):
    bag = Messages().add_attitudes("/pose", "pose", stamps_of(SHORT), SHORT.truth).write(tmp_path / "run")
    with pytest.raises(InputError, match=r"no sensor_msgs/Imu.*\nIts topics are: /pose"):
        load(bag)


def test_an_older_drivers_field_is_a_bare_vector(tmp_path):
    messages = Messages(ros1=True).add_sensors(SHORT, mag=None)
    for stamp, field in zip(stamps_of(SHORT), SHORT.mag, strict=True):
        vector = messages.make(
            "geometry_msgs/Vector3Stamped", messages.header(stamp, ""), messages.vector(field)
        )
        messages.add("/imu/mag", stamp, vector)
    messages.write(tmp_path / "run.bag.active")
    assert_holds(load(tmp_path), SHORT)


def test_the_field_is_turned_into_the_imus_frame(tmp_path):
    mounting = Rotation.from_euler("xyz", [10, 20, 90], degrees=True)
    messages = Messages().add_sensors(SHORT, mag_frame="compass")
    unjoined = open_recording(messages.write(tmp_path / "unjoined"))
    assert_holds(unjoined.load(), SHORT)
    assert "/tf_static does not join" in unjoined.notes[-1]
    messages.add("/tf_static", START_NS, messages.transforms(0, "imu_link", "compass", mounting.as_quat()))
    field = load(messages.write(tmp_path / "joined")).samples.mag
    np.testing.assert_allclose(field, mounting.apply(SHORT.mag), atol=1e-15)


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("kind", ["pose", "pose_covariance", "odometry", "imu", "tf"])
def test_each_kind_of_reference_is_found(tmp_path, kind, ros1):
    messages = Messages(ros1).add_sensors(SHORT)
    messages.add_attitudes("/tf" if kind == "tf" else "/other", kind, stamps_of(SHORT), SHORT.truth)
    reference = open_recording(messages.write(tmp_path / "run.bag")).reference()
    np.testing.assert_allclose(reference.t, stamps_of(SHORT) / 1e9, rtol=0, atol=1e-6)
    assert degrees_apart(reference, SHORT.truth) < 1e-6


@pytest.mark.parametrize(
    ("kind", "topic", "choice"),
    [("odometry", "/odom", None), ("tf", "/tf", "tf:base"), ("tf", "/tf", "tf:world:base")],
)
def test_a_reference_of_the_base_is_turned_by_the_mounting(tmp_path, kind, topic, choice):
    mounting = Rotation.from_euler("xyz", [180, 0, 30], degrees=True)
    messages = Messages().add_sensors(SHORT)
    messages.add_attitudes(topic, kind, stamps_of(SHORT), SHORT.truth * mounting.inv(), child="base")
    messages.add("/tf_static", START_NS, messages.transforms(0, "base", "imu_link", mounting.as_quat()))
    assert (
        degrees_apart(open_recording(messages.write(tmp_path / "run")).reference(choice), SHORT.truth) < 1e-6
    )


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize(
    "name", ["tf:a:b", 'rumpf ü, "1"', "1e3", "a\0b", "@@", "x" * 70_000], ids=lambda n: n[:6]
)
def test_a_frames_name_may_hold_any_text(tmp_path, name, ros1):
    mounting = Rotation.from_euler("xyz", [180, 0, 30], degrees=True)
    kit = Messages(ros1).add_sensors(SHORT)
    kit.add_attitudes("/tf", "tf", stamps_of(SHORT), SHORT.truth * mounting.inv(), child=name)
    kit.add("/tf_static", START_NS, kit.transforms(0, name, "imu_link", mounting.as_quat()))
    rows = [(*row[:3], row[3].replace(b"@@", b"\xff\xfe")) for row in kit.serialised()]
    kit.serialised = lambda: rows
    recording = open_recording(kit.write(tmp_path / "run.bag"))
    typed = name.replace("@@", "\udcff\udcfe")  # as Python takes those bytes from a command line
    for choice in (typed, f"tf:{typed}", f"tf:world:{typed}"):
        reference = recording.reference(choice)
        assert reference.name == "tf:world:" + name.replace("@@", r"\xff\xfe")
        assert degrees_apart(reference, SHORT.truth) < 1e-6


def test_among_references_a_truth_wins_or_else_the_user_picks(tmp_path):
    messages = Messages().add_sensors(SHORT)
    for topic in ("/odom", "/slam"):
        messages.add_attitudes(topic, "pose", stamps_of(SHORT), SHORT.truth)
    recording = open_recording(messages.write(tmp_path / "two"))
    with pytest.raises(InputError, match="--reference: /odom, /slam"):
        recording.reference()
    with pytest.raises(InputError, match="takes one of: /odom, /slam"):
        recording.reference("/nothing")
    assert recording.reference("slam").name == "/slam"
    for topic in ("/vicon/body", "/ground_truth"):
        messages.add_attitudes(topic, "pose", stamps_of(SHORT), SHORT.truth)
        assert open_recording(messages.write(tmp_path / topic[-4:])).reference().name == topic


def degrees_apart(reference, rotations):
    return np.degrees(
        (Rotation.from_quat(np.roll(reference.quat_wxyz, -1, 1)) * rotations.inv()).magnitude().max()
    )


@pytest.mark.parametrize("chunk_rows", [7, 8192])
def test_of_two_imus_on_one_topic_the_first_is_read_and_the_other_named(tmp_path, monkeypatch, chunk_rows):
    monkeypatch.setattr(bag_recording, "CHUNK_ROWS", chunk_rows)
    kit = Messages().add_sensors(SHORT)
    for stamp in stamps_of(SHORT):
        kit.add("/imu/data_raw", stamp + 5000, kit.imu(stamp, (1, 1, 1), (9.8, 0, 0), frame="camera"))
        field = kit.make("sensor_msgs/MagneticField", kit.header(stamp, "camera"), kit.vector(), np.zeros(9))
        kit.add("/imu/mag", stamp, field)
    recording = open_recording(kit.write(tmp_path / "bag"))
    assert_holds(recording.load(), SHORT)
    assert sum("'imu_link' is read, and the one in 'camera' is left" in each for each in recording.notes) == 2


@pytest.mark.parametrize("chunk_rows", [1, 8192])
@pytest.mark.parametrize("absent", ["rate", "acceleration", "each in turn"])
def test_a_reading_that_is_marked_absent_is_no_zero(tmp_path, monkeypatch, absent, chunk_rows):
    monkeypatch.setattr(bag_recording, "CHUNK_ROWS", chunk_rows)
    kit, gyro, accel = Messages(), SHORT.gyro.copy(), SHORT.accel.copy()

    def add(stamp, rate, force):
        message = kit.imu(stamp, *((0, 0, 0) if each is None else each for each in (rate, force)))
        message.angular_velocity_covariance[0] = -1.0 * (rate is None)
        message.linear_acceleration_covariance[0] = -1.0 * (force is None)
        kit.add("/imu", stamp, message)

    for row, stamp in enumerate(stamps_of(SHORT)):
        if absent == "each in turn":
            add(stamp, gyro[row], None)
            add(stamp + 1, None, accel[row])
        elif absent == "rate":
            add(stamp, None if row % 3 else gyro[row], accel[row])
        else:
            add(stamp, gyro[row], None if row > 9 else accel[row])
    if absent == "each in turn":
        accel = np.vstack([np.full(3, np.nan), accel[:-1]])
    elif absent == "rate":
        gyro[np.arange(len(gyro)) % 3 > 0] = np.nan
    else:
        accel[10:34], accel[34:] = accel[9], np.nan  # held for a quarter of a second
    samples = load(kit.write(tmp_path / "bag")).samples
    np.testing.assert_array_equal(samples.gyro, gyro)
    np.testing.assert_array_equal(np.delete(samples.accel, 34, axis=0), np.delete(accel, 34, axis=0))
