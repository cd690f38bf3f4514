"""Listens to the nodes, and prints the table once or keeps it on the screen."""

import json
import os
import shutil
import sys
import time

from lbekf_ros.cli.status.board import Board, Picture
from lbekf_ros.cli.status.table import draw
from lbekf_ros.nodes.common.loopback import own_domain
from lbekf_ros.nodes.status_listener.node import listen

_DISCOVERY_S = 3.0  # Fast DDS announces each node that often.
_REDRAW_S = 0.9
_PIPE_WIDTH = 160
# The terminal's second screen, without a cursor; and back.
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"
_HOME, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def status(once: bool, as_json: bool, wait_s: float, pattern: str) -> int:
    """Returns the exit status of the last picture. Only a terminal gets a live table."""
    is_live = not (once or as_json) and sys.stdout.isatty() and os.getenv("TERM") != "dumb"
    watch = _Watch(pattern, wait_s)
    _write(_ENTER * is_live)
    try:
        failed = listen(watch.take, watch.redraw if is_live else watch.is_waiting)
    finally:
        _write(_LEAVE * is_live)
    if failed:
        return failed
    picture, size = watch.picture(), shutil.get_terminal_size((_PIPE_WIDTH, 24))
    if as_json:
        print(json.dumps(picture.as_json()))
    else:
        _write("\n".join(draw(picture, size.columns, size.lines - 2 if is_live else None)) + "\n")
    return picture.exit_status


class _Watch:
    """A board on the wall clock, which knows how many nodes there should be."""

    def __init__(self, pattern: str, wait_s: float) -> None:
        self._board, self._pattern, self._wait_s = Board(pattern), pattern, wait_s
        self._domain, self._found = own_domain(), 0
        self._began, self._drawn = time.monotonic(), 0.0

    @property
    def _elapsed_s(self) -> float:
        return time.monotonic() - self._began

    def take(self, text: str) -> None:
        self._board.take(text, time.monotonic())

    def is_waiting(self, found: int) -> bool:
        """Whether more nodes may yet be heard, when DDS has `found` so many."""
        self._found = found
        is_complete = found <= len(self._board) and self.picture().nodes
        return self._elapsed_s < (min(_DISCOVERY_S, self._wait_s) if is_complete else self._wait_s)

    def redraw(self, found: int) -> bool:
        self._found = found
        if self._elapsed_s - self._drawn >= _REDRAW_S:
            self._drawn, size = self._elapsed_s, shutil.get_terminal_size()
            # To clear after a character in the last column would erase it.
            lines = draw(picture := self.picture(), size.columns - 1, size.lines)
            if not picture.nodes and self._elapsed_s < self._wait_s:
                lines = [f"listening in domain {self._domain} ..."]
            _write(_HOME + f"{_CLEAR_LINE}\n".join(lines) + _CLEAR_BELOW)
        return True

    def picture(self) -> Picture:
        picture = self._board.picture(time.monotonic())
        if not picture.nodes:
            named = f" named {self._pattern}" * (self._pattern != "*")
            picture.problems.append(
                f"no localization node{named} has reported in domain {self._domain}; check that "
                "it runs, and that ROS_DOMAIN_ID and the discovery settings are the same here"
            )
        if self._found > len(self._board) and self._elapsed_s >= self._wait_s:
            picture.problems.append(
                f"nodes on the network: {self._found}, of which {len(self._board)} reported; "
                "has one stalled, or do two on one host have the same name?"
            )
        return picture


def _write(text: str) -> None:
    encoding = sys.stdout.encoding or "ascii"
    sys.stdout.write(text.encode(encoding, "replace").decode(encoding))
    sys.stdout.flush()
