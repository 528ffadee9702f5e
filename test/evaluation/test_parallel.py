import pytest

from fpf_attitude.evaluation import parallel


@pytest.fixture
def handed_over(monkeypatch):
    """The tasks that went to workers, on four cores and by a clock that a task advances by its value."""
    tasks, clock = [], [0.0]

    def work(seconds):
        clock[0] += seconds
        return seconds

    def on_cores(_, given):
        tasks.extend(given)
        return given

    monkeypatch.setattr(parallel, "_cores", lambda: 4)
    monkeypatch.setattr(parallel, "map_on_cores", on_cores)
    monkeypatch.setattr(parallel.time, "process_time", lambda: clock[0])

    def run(seconds, guesses):
        assert list(parallel.map_on_cores_if_long(work, seconds, guesses)) == seconds
        return tasks

    return run


@pytest.mark.parametrize(
    ("seconds", "guesses", "expected"),
    [
        ([0.1] * 6, [0.02] * 6, []),
        ([20, 21, 22], [10] * 3, [20, 21, 22]),
        ([20, 21, 22], [0.02] * 3, [21, 22]),  # slower than guessed, as without Numba
        ([0.1, 100], [0.1, 100], []),  # one long task cannot be shared
    ],
)
def test_workers_start_only_for_work_that_repays_them(handed_over, seconds, guesses, expected):
    assert handed_over(seconds, guesses) == expected
