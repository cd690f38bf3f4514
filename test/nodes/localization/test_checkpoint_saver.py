"""Checkpoints of a live node. LBEKF_KILLS sets how many times it is killed."""

import os
import random
import resource
import signal

from support.toy_fleet import ToyFleet, fleet_file

from lbekf_ros.fleet.checkpoint import load_checkpoint

KILLS = int(os.environ.get("LBEKF_KILLS", "3"))
CHECKPOINT = "checkpoint: {path: state/fleet.npz, period_s: 0.01}"


def test_every_kill_is_followed_by_a_resume(tmp_path):
    # With odometry alone, only the checkpoint can say how far the robots have come.
    path, moments = fleet_file(tmp_path, [], CHECKPOINT), random.Random(0)
    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=path)
        rig.drive()
        for _ in range(KILLS):
            rig.spin(moments.uniform(0.3, 0.8))
            before = rig.next_estimates()
            rig.spin(moments.uniform(0, 0.1))
            node.stop(signal.SIGKILL)
            rig.spin(0.1)
            rig.tables.clear()
            node = rig.start("localization", fleet=path)
            after = rig.next_estimates()
            assert "resumed from" in node.output and after.located.tolist() == [True, True]
            assert (after.covariances[:, 0, 0] > before.covariances[:, 0, 0]).all()
            rig.wait(rig.is_tracking, "tracking")
        rig.finish(node)


def test_a_damaged_checkpoint_and_a_full_disk_do_not_stop_it(tmp_path):
    state = tmp_path / "state"
    state.mkdir()
    (state / "fleet.npz").write_bytes(b"PK half a file")
    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=fleet_file(tmp_path, more=CHECKPOINT))
        rig.drive()
        rig.wait(lambda: int(rig.status("checkpoint").get("saves", 0)), "a save")
        rig.wait(lambda: load_checkpoint(state / "fleet.npz").names, "a save with the robots")
        assert "set aside" in rig.status("checkpoint")["start"] and "set aside" in node.output
        assert (state / "fleet.npz.damaged-1").read_bytes() == b"PK half a file"

        # Its files may now not pass a kilobyte, which fails writes as a full disk does.
        limits = resource.prlimit(node.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (1000, limits[1]))
        rig.wait(lambda: "cannot save" in rig.status("checkpoint")["message"], "the report")
        assert rig.is_tracking() and load_checkpoint(state / "fleet.npz").names
        resource.prlimit(node.pid, resource.RLIMIT_FSIZE, limits)
        rig.wait(lambda: rig.status("checkpoint")["level"] == 0, "saves to go on")
        rig.finish(node)
