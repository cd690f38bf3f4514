"""A simulated network between the sensors and the localizer, for `faults.delivery`."""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.kinds import id_columns
from lbekf_ros.fleet.readings import Readings, as_peer
from lbekf_ros.simulation.faults import Delivery

Columns = dict[str, Floats]


class Network:
    """Holds rows back, repeats them and shuffles them. None is ever lost."""

    def __init__(self, delivery: Delivery, random: np.random.Generator) -> None:
        self._delivery, self._random = delivery, random
        self._waiting: dict[str, Columns] = {}  # by kind

    def carry(self, sent: list[Readings], time: float) -> list[Readings]:
        """What arrives by `time`, of these readings and earlier ones. Rows get their own stamps."""
        arrived = []
        for readings in sent:
            if readings.kind in self._delivery.kinds:
                self._hold(readings, time)
            else:
                arrived.append(readings)
        return arrived + [self._release(kind, time) for kind in self._waiting]

    def _hold(self, readings: Readings, time: float) -> None:
        delivery, random, count = self._delivery, self._random, len(readings.agent)
        columns = {"stamp": readings.stamp, "agent": readings.agent, **readings.values}
        columns |= zip(id_columns(readings.kind)[1:], readings.peers)
        active = delivery.holds(time)
        twice = np.flatnonzero((random.random(count) < delivery.duplicated_share) & active)
        copies = np.concatenate([np.arange(count), twice])
        rows = {name: np.broadcast_to(column, count)[copies] for name, column in columns.items()}
        late = (random.random(len(copies)) < delivery.late_share) & active
        rows["due"] = time + late * random.uniform(0, delivery.delay_s, len(copies))
        rows["due"] += delivery.backlog_s * active
        if earlier := self._waiting.get(readings.kind):
            rows = {name: np.concatenate([earlier[name], rows[name]]) for name in rows}
        self._waiting[readings.kind] = rows

    def _release(self, kind: str, time: float) -> Readings:
        waiting = self._waiting[kind]
        due = waiting["due"] <= time
        self._waiting[kind] = {name: column[~due] for name, column in waiting.items()}
        order = np.flatnonzero(due)
        if self._delivery.shuffled and self._delivery.holds(time):
            self._random.shuffle(order)
        rows = {name: column[order] for name, column in waiting.items() if name != "due"}
        stamp, agent = rows.pop("stamp"), rows.pop("agent")
        peer = as_peer([rows.pop(end) for end in id_columns(kind)[1:]])
        return Readings(kind, stamp, agent, rows, peer)
