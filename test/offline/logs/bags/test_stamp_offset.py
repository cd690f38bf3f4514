"""Bags whose stamps are not on the recorder's clock."""

import pytest
from support import generated_bags as bags
from support.generated_logs import EPOCH, read_log

from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.offline.replay.command import replay

FLEET = parse_fleet(bags.BAG_FLEET)


@pytest.mark.parametrize(("later_s", "pace"), [(48 * 86400, 1), (-3600, 1), (1e6, 0.5)])
def test_a_bag_that_was_recorded_again_scores_as_the_first(tmp_path, caplog, later_s, pace):
    again = [(EPOCH + later_s + (t - EPOCH) * pace, *rest) for t, *rest in bags.messages(4)]
    summary = replay(FLEET, bags.write_bag(tmp_path / "bag", again), None)
    assert summary["robots"]["scored"] == 2 and summary["rmse_m"] < 0.01
    assert not summary["refused"] and "recorded again" in caplog.text
    assert read_log(FLEET, tmp_path / "bag")[0][0][0] == pytest.approx(EPOCH, abs=1e-3)


def test_a_robot_on_a_clock_of_its_own_is_carried_and_named(tmp_path):
    def shifted(time, topic, message):
        if topic == "/rover2/odom":
            message.header = bags.header(time - 500)
        return time, topic, message

    bag = bags.write_bag(tmp_path / "bag", [shifted(*entry) for entry in bags.messages(6)])
    summary = replay(FLEET, bag, None, score_after_s=3)
    assert summary["robots"]["scored"] == 2 and summary["rmse_m"] < 0.1
    assert any(text.startswith("rover2: stamps are 500.0 s behind") for text in summary["notices"])
