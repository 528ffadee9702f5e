"""IMU messages that were sent but never reached the estimator, or that were sent twice over."""

from __future__ import annotations

from collections.abc import Iterator

from fpf_attitude.diagnosis.findings import Finding

_TOLERATED_SHARE = 0.02
_AFTERMATH = 60  # reviews
# What the estimator makes of the stamps of two drivers.
_OF_TWO_DRIVERS = ("stamp_refused", "stamps_in_bursts", "stamps_uneven", "stamps_rounded", "gap", "restart")


class Losses:
    """Counts by the middleware's sequence numbers, where it has them.

    Otherwise the stamps show a gap, and the inbox counts an overload, which by the stamps is a slower sensor.
    """

    def __init__(self) -> None:
        self.total = 0
        self._previous: int | None = None
        self._skipped = 0  # sequence numbers, since the last review
        self._dropped = 0  # by the inbox, likewise
        self._steps_back = 0  # of the sequence number, likewise
        self._is_doubled = False
        self._aftermath = self._aftermath_of_doubling = 0
        self._received_then = self._missing_then = 0

    def note(self, sequence_number: int | None, dropped_before: int = 0) -> None:
        self._dropped += dropped_before
        if sequence_number is not None and self._previous is not None:
            if sequence_number > self._previous:
                self._skipped += sequence_number - self._previous - 1
            else:
                self._steps_back += 1
        self._previous = sequence_number

    def explains(self, finding: Finding) -> bool:
        """Messages known to be lost or doubled spoil the stamps, through no fault of the driver's clock."""
        if self._aftermath_of_doubling and finding.code in _OF_TWO_DRIVERS:
            return True
        return self._aftermath > 0 and finding.code == "stamps_in_bursts"

    def review(
        self, statistics: dict[str, float], publishers: int, has_two_sensors: bool = False
    ) -> Iterator[Finding]:
        """Bring `total` up to date, and say so if many went missing since the last review."""
        received, missing = int(statistics["imu_samples"]), int(statistics["lost_samples"])
        # Each publisher has its own sequence. One step back is only a driver that has started again.
        has_numbers, is_mixed = self._previous is not None, self._steps_back > 1
        numbered = has_numbers and publishers <= 1 and not is_mixed
        stays_doubled = publishers > 1 and (self._is_doubled or (received > 0 and not has_numbers))
        self._is_doubled, self._steps_back = (is_mixed or stays_doubled) and not has_two_sensors, 0
        self._aftermath_of_doubling = max(0, self._aftermath_of_doubling - 1)
        if self._is_doubled:
            self._aftermath_of_doubling, lost = _AFTERMATH, self._dropped
            text = (
                "The IMU's topic has more than one publisher, with the same frame: its driver seems to have "
                "been launched twice. Stop one, or if they are two IMUs, give each a topic of its own."
            )
            yield Finding("duplicate_driver", "warning", text)
        else:
            lost = self._skipped if numbered else max(self._dropped, missing - self._missing_then)
        sent = lost + received - self._received_then
        certain = lost if numbered else self._dropped
        self._aftermath = _AFTERMATH if certain > _TOLERATED_SHARE * sent else max(0, self._aftermath - 1)
        self._received_then, self._missing_then, self._skipped, self._dropped = received, missing, 0, 0
        self.total += lost
        if lost > _TOLERATED_SHARE * sent:
            text = (
                f"Lost {lost} of the latest {sent} IMU messages: the node or the network does not keep up. "
                "Lower the IMU's rate or `particles`, or free some CPU."
            )
            yield Finding("messages_lost", "warning", text)
