"""Resuming from the checkpoint, and saving it without holding up the steps."""

import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rclpy.node import Node

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.checkpoint import load_checkpoint, save_checkpoint
from lbekf_ros.fleet.config import CheckpointSettings
from lbekf_ros.fleet.localizer import Localizer


class CheckpointSaver:
    """Saves in a thread of its own. No fault of the disk or the file stops localization.

    Attributes:
        start: how this run began, in words.
        problem: why nothing is being saved, if so.
    """

    def __init__(self, node: Node, settings: CheckpointSettings, localizer: Localizer) -> None:
        self.path = Path(settings.path).expanduser().absolute()
        self.saves = 0
        self.problem: str | None = None
        self._log, self._localizer, self._period_s = node.get_logger(), localizer, settings.period_s
        self._writer = ThreadPoolExecutor(1)
        self._pending: Future[None] | None = None
        self._due = 0.0  # the monotonic time of the next save
        self._unsaved = False  # whether there has been a step since the last
        self._writable = True
        self.start = self._resume()

    def after_step(self) -> None:
        """Start a save if one is due. A slow disk makes them rarer; they never queue."""
        self._unsaved = self._writable
        if self._pending is not None and self._pending.done():
            self._finish_save()
        if self._unsaved and self._pending is None and time.monotonic() >= self._due:
            self._due = time.monotonic() + self._period_s
            self._save()

    def close(self) -> None:
        """Save the newest state, and wait for that."""
        self._finish_save()
        if self._unsaved:
            self._save()
            self._finish_save()
        self._writer.shutdown()

    def _resume(self) -> str:
        try:
            snapshot = load_checkpoint(self.path)
            if snapshot is None:
                return "no checkpoint yet"
            self._localizer.resume(snapshot)
        except (LbekfError, OSError) as error:
            self._log.error(f"{error}; starting afresh")
            if os.path.lexists(self.path):  # Not set aside, and perhaps someone's only copy.
                self._writable = False
                self.problem = f"nothing is saved until a restart without {self.path}: {error}"
            return str(error)
        self._log.info(f"resumed from {self.path}")
        return "resumed"

    def _save(self) -> None:
        self._unsaved = False
        self._pending = self._writer.submit(save_checkpoint, self.path, self._localizer.snapshot())

    def _finish_save(self) -> None:
        if self._pending is None:
            return
        error = self._pending.exception()  # waits for it
        self._pending = None
        if error is None:
            self.problem = None
            self.saves += 1
            return
        if self.problem is None:
            self._log.error(f"{error}; localization goes on")
        self.problem = str(error)
