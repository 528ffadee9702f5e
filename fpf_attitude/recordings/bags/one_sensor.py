"""Two sensors on one topic of a bag, of which only one may be read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fpf_attitude.frames.static import clean_frame
from fpf_attitude.recordings.bags.messages import Decoded


class OneSensor:
    """Keeps the IMU's frame, or else the first. A frame that only comes after it is its new name."""

    def __init__(self, topic: str, imu_frame_id: str, warn: Callable[[str], None]) -> None:
        self._topic, self._imu_frame, self._warn = topic, clean_frame(imu_frame_id), warn
        self._frame = ""
        self._others: set[str] = set()

    def filter(self, messages: Decoded) -> Decoded:
        """Takes the topic's stretches in their order."""
        frames = [(clean_frame(frame_id), rows) for frame_id, rows in messages.frames]
        if frames and not self._frame:
            self._frame = self._imu_frame if self._imu_frame in dict(frames) else frames[0][0]
        own, left_out = np.zeros((2, len(messages.values)), bool)
        for frame, rows in frames:
            if frame == self._frame:
                own |= rows
        for frame, rows in frames:
            if frame != self._frame and own[rows.argmax() :].any():
                self._others.add(frame)
                self._warn(
                    f"{self._topic} carries two sensors. The one in frame '{self._frame}' is read, and the "
                    f"one in '{frame}' is left out; give each a topic of its own"
                )
            if frame in self._others:
                left_out |= rows
        return messages.only(~left_out) if left_out.any() else messages
