import dataclasses
import gc
import os
from pathlib import Path
from unittest import mock

import pytest

from fpf_attitude import Estimator, smooth
from fpf_attitude.cli.main import main
from fpf_attitude.stream import entry, loop


def pytest_sessionstart(session):
    """Fill the cache before xdist starts its workers, or each of them would compile."""
    if session.config.pluginmanager.has_plugin("dsession"):
        smooth([0.0, 0.01], [(0, 0, 0)] * 2, [(0, 0, 9.81)] * 2)


def pytest_configure():
    # At the usual rate, searching all that pytest and Numba hold would take a tenth of the time.
    gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("FPF_ATTITUDE_DATA")
    if not folder:
        pytest.skip("set FPF_ATTITUDE_DATA to the folder of recordings")
    assert Path(folder).is_dir(), f"FPF_ATTITUDE_DATA names no folder: {folder}"
    return Path(folder)


@pytest.fixture(scope="session")
def uncompiled():
    """A context in which new estimators run as plain Python, and go on doing so."""
    return lambda: mock.patch.object(entry, "_current", entry.Entry(loop.process, takes_records=False))


@dataclasses.dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refusal(self):
        """The error's text, once it is known to have the promised form."""
        assert self.status == 2
        text = self.err[self.err.index("error: ") :]
        assert len(text.splitlines()) <= 2
        return text


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `fpf-attitude` in the test's own folder."""
    monkeypatch.chdir(tmp_path)
    Estimator()  # so that no command warns that it is compiling

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main(list(map(str, arguments)))
        return Outcome(exit_info.value.code, *capsys.readouterr())

    return run
