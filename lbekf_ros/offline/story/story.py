"""All that is kept of a replay's course: its events, its robots' histories and its links'."""

from collections.abc import Iterable

import numpy as np

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Estimates, Health
from lbekf_ros.fleet.tracking.reporting.activity import Activity
from lbekf_ros.offline.story.event_log import Event
from lbekf_ros.offline.story.evidence import Evidence
from lbekf_ros.offline.story.link_history import LinkHistory, LinkSeries
from lbekf_ros.offline.story.narrator import Narrator
from lbekf_ros.offline.story.robot_history import RobotHistory


class Story:
    """Takes times on the log's clock, and gives them in seconds from the first step.

    Args:
        is_drawn: whether to keep the histories too, which only the figures need.

    Attributes:
        first_t: the time of the first step.
        anchors: as in `Activity`, after the last step.
    """

    def __init__(self, fleet: Fleet, is_drawn: bool) -> None:
        self._fleet, self._evidence = fleet, Evidence(len(fleet.roster))
        self._narrator = Narrator(fleet, self._evidence)
        self.robots = RobotHistory(fleet) if is_drawn else None
        self._links: dict[str, LinkHistory] = {}
        self.first_t, self.duration_s = np.nan, 0.0
        self.anchors = np.full((len(fleet.roster), 3), np.nan)

    def add_step(
        self, now: float, estimates: Estimates, activity: Activity, health: Health | None
    ) -> None:
        """Take a step, with the health if that was asked for."""
        self.first_t = now if np.isnan(self.first_t) else self.first_t
        self.duration_s = elapsed = now - self.first_t
        self.anchors, slots = activity.anchors, self._fleet.roster.slots.find_all(estimates.ids)
        self._evidence.add(elapsed, activity)
        self._narrator.add_step(elapsed, slots, estimates, activity)
        if health is not None:
            self._narrator.add_health(elapsed, health)
        if self.robots is not None:
            self.robots.add(elapsed, slots, estimates, activity, self._evidence.corrections_m)
            for kind, misfits in activity.misfits.items():
                if kind not in self._links:
                    self._links[kind] = LinkHistory(kind, self._fleet.rate_hz)
                self._links[kind].add(elapsed, misfits)

    def add_gaps(self, gaps: Iterable[tuple[float, float]]) -> None:
        """Take times between which the log has no readings."""
        for start, end in gaps:
            self._narrator.add_gap(start - self.first_t, end - self.first_t)

    def events(self) -> tuple[list[Event], dict[str, int]]:
        """The events in the order of their starts, and by kind how many are left out."""
        return self._narrator.log.events(self.duration_s)

    def worst_links(self, most: int) -> list[LinkSeries]:
        """Of all kinds, the worst first."""
        found = [link for history in self._links.values() for link in history.worst(most)]
        return sorted(found, key=lambda link: -link.badness)[:most]
