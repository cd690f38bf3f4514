"""Types as the various recorders spell and define them."""

import struct

import pytest

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags.storage.stored_messages import Channel
from lbekf_ros.offline.logs.bags.type_definitions import Decoders

RULE = "=" * 80
MSG = f"uwb/Link[] links\n{RULE}\nMSG: uwb/Link\nuint32 id\nfloat32 metres\n"
IDL = f"""{RULE}
IDL: uwb/msg/Frame
// made from Frame.msg
#include "uwb/msg/Link.idl"
#include <uwb/msg/Unused.idl>

module uwb {{ module msg {{ struct Frame {{ sequence<uwb::msg::Link> links; }}; }}; }};
{RULE}
IDL: uwb/msg/Link
module uwb {{ module msg {{ struct Link {{ uint32 id; float metres; }}; }}; }};
"""


@pytest.mark.parametrize("name", ["uwb/msg/Frame", "uwb/Frame"])
@pytest.mark.parametrize("definition", [MSG, IDL], ids=["msg", "idl"])
def test_a_message_is_decoded(tmp_path, name, definition):
    decoder = Decoders(tmp_path).of(Channel.of("uwb", name, "cdr", definition))
    (link,) = decoder.decode(b"\0\1\0\0" + struct.pack("<IIf", 1, 7, 2.5)).links
    assert (link.id, link.metres) == (7, 2.5)


def test_an_old_rosbags_is_named(tmp_path, monkeypatch):
    (record := tmp_path / "rosbags-0.9.23.dist-info").mkdir()
    (record / "METADATA").write_text("Name: rosbags\nVersion: 0.9.23\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(LbekfError, match=r"0\.11 or later, not 0\.9\.23"):
        Decoders(tmp_path)
