"""Picks a DDS domain for a demo, in which its made-up readings meet nobody else's."""

import contextlib
import os
import socket
from collections.abc import Iterator

from lbekf_ros.errors import LbekfError

DEMO_DOMAINS = range(50, 60)
LAST_DOMAIN = 232  # DDS derives its UDP ports from the domain, and they end here.

# Offsets in a domain's block of 250 ports: discovery, the first participants, and one left unused.
_DDS_PORTS, _SPARE_PORT = (0, *range(10, 50)), 9


@contextlib.contextmanager
def demo_domain(wanted: int | None = None) -> Iterator[int]:
    """`wanted`, or else a domain that nothing on this machine uses, held against other demos."""
    if wanted is not None:
        if not 0 <= wanted <= LAST_DOMAIN:
            raise LbekfError(f"the domain must be from 0 to {LAST_DOMAIN}, not {wanted}")
        yield wanted
        return
    for domain in DEMO_DOMAINS:
        # The user's own domain is where real robots may turn up later.
        if str(domain) != os.environ.get("ROS_DOMAIN_ID") and (claim := _claim(domain)):
            with claim:
                yield domain
            return
    raise LbekfError(
        f"the DDS domains {DEMO_DOMAINS[0]} to {DEMO_DOMAINS[-1]} are in use; name one"
    )


def _claim(domain: int) -> socket.socket | None:
    """The domain's spare port, if no one has that or any of its DDS ports."""
    claim = socket.socket(type=socket.SOCK_DGRAM)
    first_port = 7400 + 250 * domain  # the RTPS standard's port mapping
    try:
        claim.bind(("127.0.0.1", first_port + _SPARE_PORT))
        for offset in _DDS_PORTS:
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", first_port + offset))
    except OSError:
        claim.close()
        return None
    return claim
