import os

from fpf_attitude.evaluation.parallel import map_past_crashes


def double_or_die(number):
    if number == 1:
        os._exit(1)
    return 2 * number


def test_a_task_that_kills_its_worker_costs_no_other():
    outcomes = map_past_crashes(double_or_die, [0, 1, 2], 2, lambda number: f"lost {number}")
    assert list(outcomes) == [0, "lost 1", 4]
