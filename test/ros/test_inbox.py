"""Order and losses where the middleware tells as little as Cyclone DDS does. This needs no ROS 2."""

import collections
import time

from fpf_attitude.ros.inbox import Inbox
from fpf_attitude.ros.losses import Losses


class Source:
    """A queue whose messages have no number, and are said to have arrived when they are taken."""

    msg_type = None

    def __init__(self, sent_ns=()):
        self.handle, self.queue = self, collections.deque(sent_ns)

    def take_message(self, _kind, _raw):
        if self.queue:
            return b"", {"source_timestamp": self.queue.popleft(), "received_timestamp": time.time_ns()}


def test_a_backlog_comes_out_as_it_was_sent():
    inbox = Inbox(400)
    for source in Source(range(10, 200, 10)), Source(range(5, 200, 50)):
        inbox.collect(source)
    sent = [inbox.earliest()[1].sent_ns for _ in range(23)]
    assert sent == sorted(sent) and not inbox.waiting


def test_a_sender_whose_clock_is_ahead_is_not_starved():
    inbox, ahead, busy = Inbox(400), Source([time.time_ns() + 10**12]), Source()
    inbox.collect(ahead)
    busy.queue.append(time.time_ns() + 1000)
    inbox.collect(busy)
    assert inbox.earliest()[0] is ahead


def test_a_lasting_overload_is_counted_without_sequence_numbers():
    inbox, source, losses = Inbox(20), Source(), Losses()
    for first in range(0, 500, 5):  # five come for each one that is served
        source.queue.extend(range(first, first + 5))
        inbox.collect(source)
        _, message = inbox.earliest()
        losses.note(message.sequence_number, message.dropped_before)
    (finding,) = losses.review({"imu_samples": 100, "lost_samples": 4}, publishers=1)
    assert message.sent_ns == 480
    assert losses.total == 481 - 100 and "Lost 381 of the latest 481" in finding.message
