"""`~/reload` reads the fleet file again, while the robots drive."""

import numpy as np
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from support.toy_fleet import ToyFleet, fleet_file

from lbekf_ros.messages.tables import decode_estimates, seconds

ROVER2 = "  - {name: rover2, ids: 2, start: [7, 4, -2]}\n"
ANCHOR = "  - {name: c, ids: 13, position: [6, 9]}\n"


def test_robots_anchors_and_inputs_come_and_go_and_a_bad_file_changes_nothing(tmp_path):
    def reload(text):
        path.write_text(text)
        return rig.call(Trigger, "/localization/reload")

    def ids():
        return decode_estimates(rig.tables[-1]).ids.tolist() if rig.tables else []

    with ToyFleet(tmp_path) as rig:
        whole = (path := fleet_file(tmp_path)).read_text()
        path.write_text(small := whole.replace(ROVER2, "").replace(ANCHOR, ""))
        poses = rig.listen(Odometry, "/rover1/odometry/map")
        node = rig.start("localization", fleet=path)
        rig.wait(lambda: ids() == [1] and poses, "rover1")
        first = len(rig.tables)

        answer = reload(whole.replace("[6, 9]", "[6, nine]"))
        assert not answer.success and "line 10" in answer.message
        answer = reload(whole + "  - {kind: gps, topic: '/{robot}/fix', type: no_msgs/Fix}\n")
        assert not answer.success and "cannot import no_msgs" in answer.message
        assert "`rate_hz` cannot change" in reload(whole + "rate_hz: 5").message
        assert rig.next_estimates().ids.tolist() == [1]

        answer = reload(whole)
        assert answer.success and answer.message == "added rover2, c"
        rig.drive()
        rig.spin(1.0)
        assert reload(small).message == "removed rover2, c"
        rig.wait(lambda: ids() == [1] and not rig.node.count_subscribers("/rover2/odom"), "its end")
        assert reload(whole.replace('/{robot}/odom"', '/{robot}/odom", reliable: true')).success
        rig.wait(rig.is_tracking, "both, on subscriptions with another QoS")
        rig.finish(node)

    # Every step had a pose for rover1, and at no reload did it go back to its start.
    assert all(1 in table.ids[table.located] for table in map(decode_estimates, rig.tables[first:]))
    for pose in poses:
        point, stamp = pose.pose.pose.position, seconds(pose.header.stamp)
        sigma = np.sqrt(pose.pose.covariance[[0, 7]].sum())
        assert np.hypot(*np.subtract((point.x, point.y), rig.truth(1, stamp)[:2])) < 0.1 + sigma
