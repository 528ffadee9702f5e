"""Counting lost messages. This needs no ROS 2."""

import pytest

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.ros.losses import Losses

BURSTS = Finding("stamps_in_bursts", "warning", "")


def review(losses, received, missing_by_stamps=0, publishers=1):
    return list(losses.review({"imu_samples": received, "lost_samples": missing_by_stamps}, publishers))


def test_a_lasting_overload_is_counted_although_the_stamps_look_regular():
    losses = Losses()
    for number in range(500, 1001, 5):
        losses.note(number)
    (finding,) = review(losses, 101)
    assert losses.total == 400 and "Lost 400 of the latest 501" in finding.message
    assert losses.explains(BURSTS)

    for number in [*range(1001, 1100), 1101, 1, 2]:  # a single loss, and then the driver starts again
        losses.note(number)
    assert not review(losses, 203) and losses.total == 401


@pytest.mark.parametrize(("numbers", "publishers"), [([None] * 4, 1), ([1, 900, 901, 902], 2)])
def test_the_stamps_stand_in_where_there_is_no_single_sequence(numbers, publishers):
    losses = Losses()
    for number in numbers:
        losses.note(number)
    assert review(losses, 4, 3, publishers) and losses.total == 3
    assert not review(losses, 8, 3, publishers) and losses.total == 3
    assert not losses.explains(BURSTS), "by the stamps alone, the bursts may be the cause"


@pytest.mark.parametrize("numbers", [[None] * 6, [1, 900, 2, 901, 3, 902], [7, 7, 8, 8, 9, 9]])
def test_two_drivers_are_no_loss_and_explain_their_stamps(numbers):
    losses = Losses()
    for number in numbers:
        losses.note(number)
    assert [each.code for each in review(losses, 6, 3, publishers=2)] == ["duplicate_driver"]
    assert losses.total == 0 and losses.explains(BURSTS)
    assert not review(losses, 6, 3, publishers=1)
