"""A sample with no time is never written as one at time 0."""

import numpy as np
import pytest
from recording_kit import SHORT, plain_text, read_with_rosbags, saved


@pytest.mark.parametrize("start", [0, 1000])
def test_an_empty_time_cell_claims_no_time(cli, tmp_path, start):
    times = [f"{start + 0.01 * row:.2f}" for row in range(len(SHORT.t))]
    times[30] = ""
    log, known = saved(tmp_path / "log.csv", plain_text(times=times)), [float(t) for t in times if t]
    for name in ("a.csv", "a.tum", "a.mcap"):
        assert cli("replay", log, "-o", tmp_path / name).status == 0
    in_table = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 0]
    np.testing.assert_allclose(in_table, np.insert(known, 30, np.nan))
    np.testing.assert_allclose(np.loadtxt(tmp_path / "a.tum")[:, 0], known)
    for messages in read_with_rosbags(tmp_path / "a.mcap").values():
        stamps = [getattr(each, "transforms", [each])[0].header.stamp for each in messages]
        np.testing.assert_allclose([stamp.sec + 1e-9 * stamp.nanosec for stamp in stamps], known)
