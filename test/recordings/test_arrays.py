import zipfile

import numpy as np
import pytest
from recording_kit import SHORT, assert_holds, load
from scipy.io import savemat

from fpf_attitude.errors import InputError
from fpf_attitude.recordings import open_recording

WXYZ = np.roll(SHORT.truth.as_quat(), 1, axis=1)
MOVING = SHORT.t > 0.2
ARRAYS = {"t": SHORT.t, "gyro": SHORT.gyro, "accel": SHORT.accel, "mag": SHORT.mag}


def test_both_layouts_give_readings_reference_and_scored_rows(tmp_path):
    np.savez(tmp_path / "run.npz", quat_wxyz=WXYZ, movement=MOVING, **ARRAYS)
    readings = {"imu_gyr": SHORT.gyro, "imu_acc": SHORT.accel, "imu_mag": SHORT.mag * 1e6}
    savemat(tmp_path / "run.mat", {"opt_quat": WXYZ, "movement": MOVING, "sampling_rate": 100, **readings})
    for name in ("run.npz", "run.mat"):
        recording = open_recording(tmp_path / name)
        assert_holds(recording.load(), SHORT)
        np.testing.assert_array_equal(recording.load().samples.t, SHORT.t)
        np.testing.assert_array_equal(recording.reference().quat_wxyz, WXYZ)
        np.testing.assert_array_equal(recording.reference().scored, MOVING)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gyro": None}, "no array gyro or imu_gyr; it has t, accel, mag"),
        ({"t": None}, "--sample-rate"),
        ({"accel": SHORT.accel.T}, r"accel must hold 3 .* shape \(3, 60\)"),
        ({"mag": np.array([{}])}, "mag must hold 3 .* no real numbers"),  # a pickle is never loaded
    ],
)
def test_a_wrong_array_is_named(tmp_path, change, message):
    np.savez(
        tmp_path / "run.npz", **{key: item for key, item in (ARRAYS | change).items() if item is not None}
    )
    with pytest.raises(InputError, match=message):
        load(tmp_path / "run.npz")


def test_an_array_is_loaded_only_if_it_is_used_and_within_the_limit(tmp_path):
    """Each header promises a terabyte that the file does not hold."""
    for name in ("depth", "mag", "gyro"):
        np.savez(path := tmp_path / "run.npz", **{key: ARRAYS[key] for key in ARRAYS if key != name})
        with zipfile.ZipFile(path, "a") as archive, archive.open(f"{name}.npy", "w") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": (40 * 10**9, 3)}
            np.lib.format.write_array_header_1_0(file, header)
        if name == "depth":
            assert_holds(load(path), SHORT)
        else:
            with pytest.raises(InputError, match="20,000,000 samples" if name == "gyro" else "has the shape"):
                load(path)


def test_only_quaternions_are_orientations(tmp_path):
    at_one_metre_a_second = np.tile([1.0, 0.0, 0.0, 0.05], (60, 1))
    motors = np.linspace(0, 1, 240).reshape(60, 4)
    np.savez(tmp_path / "run.npz", odometry=at_one_metre_a_second, motors=motors, ekf=WXYZ, **ARRAYS)
    assert open_recording(tmp_path / "run.npz").orientations() == ["ekf"]
