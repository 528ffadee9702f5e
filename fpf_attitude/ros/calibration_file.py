"""Keeping what the estimator has learnt of its sensor from one run to the next. This needs no ROS 2."""

from __future__ import annotations

import contextlib
import dataclasses
import fcntl
import os
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.errors import InputError
from fpf_attitude.estimator import Estimator, measured_calibration
from fpf_attitude.models.imu.calibration.measurements import Measurement, best_of, settings_of
from fpf_attitude.recordings.writers.atomic import real_path, remove_drafts
from fpf_attitude.recordings.writers.parameters import keep_copy, save_parameters
from fpf_attitude.settings.calibration_file import Loaded, Origin, given_part, load_calibration, read_origin
from fpf_attitude.settings.estimator import CALIBRATION_PARTS, READING_SETTINGS, Settings

_FIRST_SAVE, _SAVE_PERIOD = 20.0, 60.0  # s


class CalibrationFile:
    """The file as one node has it for one IMU. `frame` is empty until that has sent a message."""

    def __init__(
        self, name: str, given: Mapping[str, Any], node: str, frame: str = "", files: Iterable[Path] = ()
    ) -> None:
        """`files` are those that the `given` settings come from."""
        self._path = Path(os.path.abspath(os.path.expanduser(name))) if name else None
        self._given, self._node, self.frame = Settings.from_mapping(given), node, frame
        self._measured: dict[str, Measurement] = {}  # by this node, whatever `~/reset` has forgotten since
        self._saved: dict[str, Any] | None = None  # of that, at the latest save
        self._lock: IO[str] | None = None
        self._refusal = ""  # why the file is another's
        self._failure = ""
        self._due = time.monotonic() + _FIRST_SAVE
        self._writer: threading.Thread | None = None
        self._loaded, self.saved_frame = Loaded(dict(given)), ""
        if self._path:
            origin = read_origin(self._path)
            with contextlib.suppress(InputError, OSError):  # a file that cannot be written can still be read
                self._claim(self._path, origin)
            # Our own file is still held for a moment when the node is started again.
            is_ours = not self._refusal or (origin.node in ("", node) and self._fits(origin))
            self._loaded = load_calibration(self._path, origin, given, files, is_ours)
            self.saved_frame = origin.frame
        self.settings = self._loaded.settings  # the estimator's

    def gather(self, estimator: Estimator) -> None:
        """Note what it has measured, to be saved later."""
        if self._path:
            self._measured = best_of(self._measured, measured_calibration(estimator))

    def save(self, estimator: Estimator) -> tuple[bool, str]:
        """Whether it is saved, and a line that says so or why not."""
        if self._path is None:
            return False, "Nothing is saved, as calibration_file is not set"
        if not self.frame:
            return False, "Nothing is saved, as no IMU message has come"
        self._wait_for_writer()
        self.gather(estimator)
        self._write(self._path, self._measured)
        if obstacle := self._failure or self._refusal or self._waits(self._measured):
            return False, obstacle
        return True, f"Saved what has been learnt in {self._path}: {', '.join(self._measured) or 'nothing'}"

    def save_if_due(self, estimator: Estimator) -> None:
        """In a thread, as a memory card can take a second over it."""
        is_writing = self._writer and self._writer.is_alive()
        if self._path and self.frame and time.monotonic() >= self._due and not is_writing:
            self._due = time.monotonic() + _SAVE_PERIOD
            self.gather(estimator)
            if settings_of(self._measured) != self._saved:
                self._writer = threading.Thread(target=self._write, args=(self._path, self._measured))
                self._writer.start()

    def close(self, estimator: Estimator) -> str:
        """Save a last time, and return why that failed, if it did."""
        self.save(estimator)
        self._release()
        return self._failure

    def findings(self) -> Iterator[Finding]:
        if self._refusal:
            yield Finding("calibration_shared", "warning", self._refusal)
        if self._loaded.warning:
            yield Finding("calibration_file", "warning", self._loaded.warning)
        # Which is in force is known only once the IMU's frame is.
        if self._loaded.summary and (self.frame or not self.saved_frame):
            yield Finding("calibration_loaded", "info", self._loaded.summary)
        if self._failure:
            yield Finding("calibration_not_saved", "warning", self._failure)

    def _fits(self, origin: Origin) -> bool:
        return not (self.frame and origin.frame) or self.frame == origin.frame

    def _claim(self, path: Path, origin: Origin) -> None:
        """Take the lock, or else set `_refusal`."""
        remedy = "Give each node and IMU a calibration_file of its own"
        if not self._fits(origin):
            self._refusal = (
                f"{path} is the calibration of the IMU in frame '{origin.frame}', and this one is in "
                f"'{self.frame}', so it is neither used nor saved to. {remedy}, or delete it to learn anew"
            )
            return
        # A node that has held the file beside us keeps it after it has ended, as it may have another sensor.
        if not self._refusal or origin.node in ("", self._node):
            self._lock = _try_lock(path)
        self._refusal = (
            "" if self._lock else f"Another node holds {path}, so this one saves nothing. {remedy}"
        )

    def _release(self) -> None:
        if self._lock:
            with contextlib.suppress(OSError):
                os.unlink(self._lock.name)
            self._lock.close()
            self._lock = None

    def _write(self, path: Path, measured: Mapping[str, Measurement]) -> None:
        try:
            if not self._lock:
                self._claim(path, read_origin(path))
            if self._lock and not self._waits(measured):
                self._merge_into(path, measured)
        except (InputError, OSError) as error:
            self._failure = f"The calibration cannot be saved in calibration_file: {error}"
        else:
            self._failure = ""

    def _waits(self, measured: Mapping[str, Measurement]) -> str:
        """A file made with other units or axes stays until the new ones have proved themselves."""
        for part in ("iron", "gyro bias"):
            if CALIBRATION_PARTS[part][0] in self._loaded.unusable and part not in measured:
                return f"{self._path} is kept as it is until the {part} has been measured anew"
        return ""

    def _merge_into(self, path: Path, measured: Mapping[str, Measurement]) -> None:
        """All else in the file stays, but for values that could never be used again."""
        remove_drafts(path)
        loaded, new, chosen = self._loaded, Settings(), Settings.from_mapping(self.settings)
        if loaded.unusable and path.exists():
            keep_copy(path, "old")
        values = {name: getattr(new, name) for name in loaded.unusable}
        if not path.exists():
            values |= {name: getattr(chosen, name) for name in loaded.taken}
        values |= settings_of(measured) | {name: getattr(chosen, name) for name in READING_SETTINGS}

        given = loaded.given | read_origin(path).given
        for part, names in CALIBRATION_PARTS.items():
            if part in measured:
                given[part] = given_part(part, self._given)
            elif set(names) & set(loaded.unusable):
                given.pop(part, None)
        units = [name for name in READING_SETTINGS if getattr(self._given, name) != getattr(new, name)]
        note = Origin(self._node, self.frame if given else "", given, units).as_note()
        save_parameters(path, values, replace_damaged=True, note=note)
        self._saved = settings_of(measured)
        self._loaded = dataclasses.replace(loaded, warning="", unusable=(), given=given)

    def _wait_for_writer(self) -> None:
        if self._writer:
            self._writer.join()


def _try_lock(path: Path) -> IO[str] | None:
    """On a file beside it, as each save replaces the file itself. The system frees a killed node's lock."""
    target = real_path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    lock = (target.parent / f".{target.name}.lock").open("a")
    with contextlib.suppress(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(lock.fileno()).st_nlink:  # or its last holder has only just removed it
            return lock
    lock.close()
    return None
