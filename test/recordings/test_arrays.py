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
        ({"mag": np.array([{}])}, "not a readable .npz"),  # a pickle is never loaded
    ],
)
def test_a_wrong_array_is_named(tmp_path, change, message):
    np.savez(
        tmp_path / "run.npz", **{key: item for key, item in (ARRAYS | change).items() if item is not None}
    )
    with pytest.raises(InputError, match=message):
        load(tmp_path / "run.npz")
