import pytest

from fpf_attitude import Status
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream.heading import describe_unknown_heading

BY_GNSS = {"use_mag": False, "use_gnss": True}


@pytest.mark.parametrize(
    ("settings", "status", "advice"),
    [
        ({}, Status.MAG_USED, "turn through a full circle"),
        ({"use_mag": False, "use_heading": True}, Status.STARTED, "wait for the outside heading"),
        (BY_GNSS, Status.STARTED, "wait for a GNSS fix"),
        (BY_GNSS, Status.GNSS_USED, "drive, speeding up"),
        (BY_GNSS, Status.GNSS_USED | Status.SPEED_USED, "drive forwards"),
        (BY_GNSS | {"platform": "multirotor"}, Status.GNSS_USED, "fly,"),
    ],
)
def test_the_advice_is_what_would_find_it(settings, status, advice):
    finding = describe_unknown_heading(1.0, status | Status.STARTED, Settings(**settings))
    assert f"unknown: {advice}" in finding.message and finding.level == "warning"
    assert describe_unknown_heading(0.01, status, Settings(**settings)) is None


def test_it_is_unknown_before_the_start_and_known_once_given_however_roughly():
    settings = Settings(use_heading=True)
    assert "no estimate yet" in describe_unknown_heading(float("nan"), Status(0), settings).message
    assert describe_unknown_heading(0.07, Status.STARTED | Status.TRUE_NORTH, settings) is None


def test_with_no_source_of_heading_none_is_awaited():
    assert describe_unknown_heading(1.0, Status.STARTED, Settings(use_mag=False)) is None
