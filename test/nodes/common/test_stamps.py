from lbekf_ros.messages.tables import stamp_fields
from lbekf_ros.nodes.common.stamps import Stamps

NOW = 1.8e9


def test_a_short_step_back_is_waited_out_and_a_long_one_followed():
    stamps, offered = Stamps(), [0, 0, 0.1, -0.9, 0.1, 0.2, -30, -29.9]
    assert [t for t in offered if stamps.admit(NOW + t)] == [0, 0.1, 0.2, -30, -29.9]


def test_messages_that_cannot_wait_get_stamps_that_differ_on_the_wire():
    stamps = Stamps()
    sent = [stamp_fields(stamps.next(NOW)) for _ in range(5)]
    assert sent == sorted(set(sent)) and sent[0] == stamp_fields(NOW)
