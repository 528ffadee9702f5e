"""An Imu or a MagneticField inside a vendor's message. rosbags serialises them."""

import sqlite3

import numpy as np
import pytest
from recording_kit import SHORT, START_NS, Messages, assert_holds, load, stamps_of, storage_file
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording
from fpf_attitude.recordings.bags.messages import IMU, decode
from fpf_attitude.recordings.bags.nested import VendorTopic

BOTH = "std_msgs/Header header\nstring raw\nsensor_msgs/Imu imu\nsensor_msgs/MagneticField mag_field"


def kit_with(ros1=False, **definitions):
    kit = Messages(ros1)
    kit.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, text in definitions.items():
        kit.store.register(get_types_from_msg(text, f"acme/msg/{name}"))
    return kit


def with_both(kit, inner_headers=True):
    for row, stamp in enumerate(stamps_of(SHORT)):
        own = (stamp, "imu_link") if inner_headers else (0, "")
        imu = kit.imu(own[0], SHORT.gyro[row], SHORT.accel[row], frame=own[1])
        field = kit.make(
            "sensor_msgs/MagneticField", kit.header(*own), kit.vector(SHORT.mag[row]), np.zeros(9)
        )
        outer = kit.header(START_NS, "box") if inner_headers else kit.header(stamp, "imu_link")
        kit.add("/vn", stamp, kit.make("acme/Both", outer, "$" * row, imu, field))  # at every alignment
    return kit


@pytest.mark.parametrize("inner_headers", [True, False])
@pytest.mark.parametrize("form", [(False, "MCAP", None), (False, "SQLITE3", "MESSAGE"), (True, "", None)])
def test_both_sensors_are_found_in_one_message(tmp_path, form, inner_headers):
    bag = with_both(kit_with(form[0], Both=BOTH), inner_headers).write(tmp_path / "a.bag", *form[1:])
    recording = open_recording(bag)
    chunk = recording.load()
    assert_holds(chunk, SHORT)
    assert chunk.stamps_ns.tolist() == chunk.mag_stamps_ns.tolist() == stamps_of(SHORT).tolist()
    assert chunk.samples.mag_before.tolist() == list(range(len(SHORT.t)))
    assert (recording.frame_id, recording.topics()) == ("imu_link", {})
    assert recording.notes[0] == "IMU from /vn.imu, field from /vn.mag_field"
    assert "the node cannot subscribe" in recording.notes[1]


@pytest.mark.parametrize("ros1", [False, True])
def test_a_batch_is_found_deep_inside_and_after_arrays(tmp_path, ros1):
    state = "uint8[] image\nstring[2] names\nfloat64[] none\nstd_msgs/Empty mark\nint16 count\nBatch batch"
    kit = kit_with(ros1, State=state, Batch="bool ok\nsensor_msgs/Imu[] samples")
    stamps = stamps_of(SHORT)
    for first in range(0, len(stamps), 4):
        imus = [kit.imu(stamps[row], SHORT.gyro[row], SHORT.accel[row]) for row in range(first, first + 4)]
        before = np.ones(first // 4, np.uint8), ["a", "bc"], np.zeros(0), kit.make("std_msgs/Empty"), 4
        kit.add("/state", stamps[first], kit.make("acme/State", *before, kit.make("acme/Batch", True, imus)))
    assert_holds(load(kit.write(tmp_path / "a.bag")), SHORT, with_mag=False)


def test_a_topic_of_its_own_wins_unless_the_vendors_is_named(tmp_path):
    bag = with_both(kit_with(Both=BOTH)).add_sensors(SHORT[:5], "/a", "/b").write(tmp_path / "a")
    assert_holds(load(bag), SHORT[:5])
    assert_holds(load(bag, imu_topic="/vn", mag_topic="/vn.mag_field"), SHORT)


def test_without_the_definition_the_error_says_so(tmp_path):
    file = storage_file(with_both(kit_with(Both=BOTH)).write(tmp_path / "a", "SQLITE3"))
    database = sqlite3.connect(file)
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    with pytest.raises(InputError, match="no definition of acme/msg/Both"):
        load(file)


def test_idl_and_big_endian_and_a_damaged_message():
    kit = kit_with(Both="uint8 mode\nsensor_msgs/Imu imu")
    idl = "module acme { module msg { struct Both { uint8 mode; sensor_msgs::msg::Imu imu; }; }; };"
    text = f'{"=" * 80}\nIDL: acme/msg/Both\n#include "sensor_msgs/msg/Imu.idl"\n\n{idl}\n'
    vendor = VendorTopic("/vn", "acme/msg/Both", text, ros1=False)
    message = kit.make("acme/Both", 1, kit.imu(5, (1, 2, 3), (4, 5, 6)))
    payload = bytes(kit.store.serialize_cdr(message, "acme/msg/Both", little_endian=False))
    decoded = decode(IMU, [vendor.split(each)[0][1] for each in (payload[:-9], payload)], ros1=False)
    assert decoded.whole.tolist() == [False, True]
    assert (decoded.stamps_ns.tolist(), decoded.values["accel"].tolist()) == ([5], [[4, 5, 6]])
