"""IMU messages that were sent but never reached the estimator."""

from __future__ import annotations

from collections.abc import Iterator

from fpf_attitude.diagnosis.findings import Finding

_TOLERATED_SHARE = 0.02
_AFTERMATH = 60  # reviews


class Losses:
    """Counts by the middleware's sequence numbers, where it has them.

    Otherwise the stamps show a gap, and the inbox counts an overload, which by the stamps is a slower sensor.
    """

    def __init__(self) -> None:
        self.total = 0
        self._previous: int | None = None
        self._skipped = 0  # sequence numbers, since the last review
        self._dropped = 0  # by the inbox, likewise
        self._aftermath = 0
        self._received_then = self._missing_then = 0

    def note(self, sequence_number: int | None, dropped_before: int = 0) -> None:
        self._dropped += dropped_before
        if sequence_number is not None and self._previous is not None:
            self._skipped += max(0, sequence_number - self._previous - 1)
        self._previous = sequence_number

    def explains(self, finding: Finding) -> bool:
        """Messages known to be lost leave holes in the stamps, through no fault of the driver."""
        return self._aftermath > 0 and finding.code == "stamps_in_bursts"

    def review(self, statistics: dict[str, float], publishers: int) -> Iterator[Finding]:
        """Bring `total` up to date, and say so if many went missing since the last review."""
        received, missing = int(statistics["imu_samples"]), int(statistics["lost_samples"])
        numbered = self._previous is not None and publishers <= 1  # each publisher has its own sequence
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
