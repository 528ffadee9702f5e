import pytest

from fpf_attitude.recordings.interpolation import to_wxyz
from fpf_attitude.recordings.writers.sensors import write_recording


@pytest.fixture
def save(tmp_path):
    """Writes a synthetic stream as a recording in the test's own folder."""

    def write(stream, name="in.mcap"):
        truth = to_wxyz(stream.truth)
        write_recording(tmp_path / name, stream.t, stream.gyro, stream.accel, stream.mag, truth)
        return tmp_path / name

    return write
