"""Made-up estimates and scenes, for the tests of what draws them."""

import dataclasses

import numpy as np

from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.tables import EstimatesTable
from lbekf_ros.offline.drawing.fleet_scene import FleetScene


def estimates_at(positions, time=100.0, **columns):
    """Robots 1 to N at (N, 3) positions: tracking, facing east, with a sigma of 0.2 m."""
    count = len(positions)
    table = EstimatesTable(
        time=time,
        ids=np.arange(1, count + 1),
        status=np.full(count, Status.TRACKING),
        stamps=np.full(count, time),
        poses=np.column_stack([positions, np.zeros(count)]),
        covariances=np.tile(0.04 * np.eye(4), (count, 1, 1)),
        labels=np.arange(count),
        beacons=np.zeros(count, bool),
        suspects=np.zeros(count, bool),
        twists=np.zeros((count, 4)),
        tilts=np.zeros((count, 2)),
    )
    return dataclasses.replace(table, **{name: np.array(value) for name, value in columns.items()})


def scene_of(table, error=(0.0, 0.0, 0.0), dense=None):
    """The robots linked in a chain whose last link is suspect."""
    slots, positions = table.ids - 1, table.poses[:, :3]
    links = np.column_stack([slots[:-1], slots[1:]])
    suspect = np.arange(len(links)) == len(links) - 1
    return FleetScene(table, slots, positions - error, links, positions[links], suspect, dense)
