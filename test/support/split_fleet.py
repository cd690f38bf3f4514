"""A localizer on each of three robots, and perhaps a central one, with a network that drops."""

import numpy as np

from benchmarks.partition import site
from benchmarks.partition.scores import scores
from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.fleet.on_robot.central_pose import CentralPose, learned_of, packed
from lbekf_ros.fleet.on_robot.follower import Follower
from lbekf_ros.fleet.on_robot.scope import LONGEST_CUT_S, Scope
from lbekf_ros.fleet.transforms import MapToOdom

EPOCH = 1000.0


def central_poses(localizer):
    """By robot, as they would arrive."""
    estimates, learned = localizer.estimates(), learned_of(localizer.snapshot())
    rows = packed(estimates, np.arange(len(estimates.names)), learned)
    return dict(zip(estimates.names, map(CentralPose.unpacked, rows)))


def through_a_cut(has_anchors, has_central, scope, seed, cut_s=(15, 75), end_s=90, robots=3):
    """For each robot that has a localizer, its scores and its longest time without a transform."""
    fleet = parse_fleet(site.fleet_file(has_anchors))
    central, sent = Localizer(fleet), {}
    central.keep(site.ROBOTS, LONGEST_CUT_S)
    scopes = [Scope(fleet, name, scope) for name in site.ROBOTS[:robots]]
    localizers = [Localizer(one.fleet) for one in scopes]
    followers = [Follower(own, one.robot) for own, one in zip(localizers, scopes)]
    transforms = [MapToOdom(one.fleet, is_on_board=True) for one in scopes]
    tracks = [[] for _ in scopes]
    for count, (now, truth, readings) in enumerate(site.moments(has_anchors, seed, EPOCH, end_s)):
        is_up = not cut_s[0] <= now - EPOCH < cut_s[1]
        every = [some for own in readings for some in own]
        for k, one in enumerate(scopes):
            for some in every if is_up else readings[k]:
                if usable := one.own(some, now):
                    localizers[k].add(usable, now)
        for some in every * (is_up and has_central):
            central.add(some, now)
        if count % 2 == 0:
            continue
        for k, one in enumerate(scopes):
            localizers[k].advance(now)
            pose = sent.get(one.robot) if is_up else None
            shown = followers[k].shown(localizers[k].estimates(), pose)
            if (row := shown.names.index(one.robot)) in transforms[k].update(shown).rows:
                error = shown.poses[row, :2] - truth[k, :2]
                tracks[k].append(
                    [now - EPOCH, *error, *shown.covariances[row, [0, 0, 1], [0, 1, 1]]]
                )
        if has_central:
            central.advance(now)
            sent = central_poses(central)  # They arrive for the next step.
    return [
        scores(track, *cut_s)
        | {"gap_s": np.diff([*track[:, 0], end_s]).max(), "follows": follower.is_following}
        for track, follower in zip(map(np.array, tracks), followers)
    ]
