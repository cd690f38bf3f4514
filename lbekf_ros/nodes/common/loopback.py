"""Keep a group of nodes to this machine, so that made-up readings never reach a real fleet."""

import os
from importlib.util import find_spec

from lbekf_ros.errors import LbekfError

# The middlewares that obey ROS's variables for discovery. Zenoh ignores them: its nodes talk to a
# router, which may lead anywhere.
_CONFINABLE = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")
# Each of these could lead discovery to other hosts all the same.
_PEER_VARIABLES = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)


def loopback_environment(domain: int) -> dict[str, str]:
    """The variables to lay over `os.environ`: DDS on loopback only, in this domain."""
    return {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        # Humble knows only the older variable. Later distributions warn when it is set.
        "ROS_LOCALHOST_ONLY": "" if _knows_discovery_ranges() else "1",
        "SKIP_DEFAULT_XML_FILE": "1",  # Fast DDS would read a profile from the working folder.
        **{name: "" for name in _PEER_VARIABLES if name in os.environ},
    }


def isolated_environment(domain: int, allow_network: bool, flag: str) -> dict[str, str]:
    """The variables for nodes that publish made-up or recorded readings in `domain`.

    Args:
        allow_network: leave discovery as the user has set it up.
        flag: the option that sets `allow_network`, for the error if loopback cannot be enforced.
    """
    if allow_network:
        return {"ROS_DOMAIN_ID": str(domain)}
    remedy = f"if no real robot can be misled, add {flag}"
    if (middleware := _middleware()) not in _CONFINABLE:
        raise LbekfError(
            f"{middleware} cannot be kept to this machine, so these readings could reach a real "
            f"fleet: set RMW_IMPLEMENTATION=rmw_fastrtps_cpp, or, {remedy}"
        )
    # A host that lists this one as a static peer finds its nodes even when they keep to loopback.
    if os.environ.get("ROS_STATIC_PEERS") and domain == own_domain():
        raise LbekfError(
            f"the hosts in ROS_STATIC_PEERS could still hear these readings in domain {domain}: "
            f"unset it and choose another ROS_DOMAIN_ID, or, {remedy}"
        )
    return loopback_environment(domain)


def own_domain() -> int:
    """The DDS domain that the user's shell is in."""
    text = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not text.isdecimal():
        raise LbekfError(f"ROS_DOMAIN_ID must be a whole number, not {text!r}")
    return int(text)


def range_was_chosen() -> bool:
    """Whether the user has set a discovery range other than loopback, and it will be obeyed."""
    chosen = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "")
    # Sourcing a ROS installation sets SUBNET, so there it is nobody's choice.
    unchosen = ("", "LOCALHOST", "SUBNET") if "ROS_DISTRO" in os.environ else ("", "LOCALHOST")
    return chosen not in unchosen and _knows_discovery_ranges() and _middleware() in _CONFINABLE


def shell_line(environment: dict[str, str]) -> str:
    """What to paste into another terminal, to see the nodes that run in `environment`."""
    changed = {name: value for name, value in environment.items() if value != os.getenv(name, "")}
    shown = {"ROS_DOMAIN_ID": environment["ROS_DOMAIN_ID"], **changed}
    shown.pop("SKIP_DEFAULT_XML_FILE", None)
    return "export " + " ".join(f"{name}={value}" for name, value in shown.items())


def _knows_discovery_ranges() -> bool:
    """They came with Iron, as did `rclpy.event_handler`. `ROS_DISTRO` is not always set."""
    if os.environ.get("ROS_DISTRO") in ("foxy", "galactic", "humble"):
        return False
    return find_spec("rclpy") is None or find_spec("rclpy.event_handler") is not None


def _middleware() -> str:
    if chosen := os.environ.get("RMW_IMPLEMENTATION"):
        return chosen
    from rclpy.utilities import get_rmw_implementation_identifier

    return str(get_rmw_implementation_identifier())
