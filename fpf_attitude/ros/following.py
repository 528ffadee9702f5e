"""Two sensors on one topic, of which only one may be fused. This needs no ROS 2."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.frames.static import clean_frame

_PATIENCE = 2.0  # s


class Follower:
    """Follows the first frame that it hears, until the `preferred` one comes or another is left alone."""

    def __init__(self, preferred: str = "") -> None:
        self.frame = ""
        self.preferred = preferred
        self._frame_id: str | None = None  # as its messages spell it
        self._other, self._other_heard_at = "", -math.inf
        # The frame, stamp and time of the first message since the followed one's latest.
        self._first_other: tuple[str, int, float] | None = None

    @property
    def hears_another(self) -> bool:
        return time.monotonic() - self._other_heard_at < _PATIENCE

    def takes(self, frame_id: str, stamp_ns: int) -> bool:
        if frame_id != self._frame_id:
            frame = clean_frame(frame_id)
            if (
                self.frame
                and frame not in (self.frame, self.preferred)
                and not self._is_alone(frame, stamp_ns)
            ):
                self._other, self._other_heard_at = frame, time.monotonic()
                return False
            if frame == self._other:
                self._other_heard_at = -math.inf
            self.frame, self._frame_id = frame, frame_id
        self._first_other = None
        return True

    def findings(self, topic: str) -> Iterator[Finding]:
        if self.hears_another:
            text = (
                f"{topic} carries two sensors. The one in frame '{self.frame}' is followed, and the one in "
                f"'{self._other}' is left out; give each a topic of its own"
            )
            yield Finding("second_sensor", "warning", text)

    def _is_alone(self, frame: str, stamp_ns: int) -> bool:
        """By its stamps, as a bag may be played fast, or by the clock, as stamps may stand still."""
        now = time.monotonic()
        self._first_other = self._first_other or (frame, stamp_ns, now)
        first_frame, first_stamp_ns, first_time = self._first_other
        by_stamps = frame == first_frame and 1e-9 * (stamp_ns - first_stamp_ns) > _PATIENCE
        return by_stamps or now - first_time > _PATIENCE
