import dataclasses
import gc
import os
from pathlib import Path
from unittest import mock

import pytest

from fpf_attitude.cli.main import main
from fpf_attitude.stream import entry


def pytest_sessionstart(session):
    """So that no test changes over midway. With xdist this comes before the workers start."""
    entry.wait_until_compiled(insist=True)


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
    return lambda: mock.patch.object(entry, "_current", entry.Code())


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

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main(list(map(str, arguments)))
        return Outcome(exit_info.value.code, *capsys.readouterr())

    return run
