import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("FPF_ATTITUDE_DATA")
    if not folder:
        pytest.skip("set FPF_ATTITUDE_DATA to the folder of recordings")
    assert Path(folder).is_dir(), f"FPF_ATTITUDE_DATA names no folder: {folder}"
    return Path(folder)
