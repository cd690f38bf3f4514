"""Ordinary faults, of random size. Each returns a pattern for the findings that are then true."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.sites.layouts import Site
from lbekf_ros.estimation.motion import turned

Fault = Callable[[Site, Generator], str | None]
FAULTS: dict[str, tuple[Fault, Callable[[Site], bool]]] = {}  # and which sites can have each
_LASTING = "ranges have (lasting errors|noise)"


def fault(suits: Callable[[Site], bool] = lambda site: True) -> Callable[[Fault], Fault]:
    def registered(function: Fault) -> Fault:
        FAULTS[function.__name__] = function, suits
        return function

    return registered


def add_faults(site: Site, random: Generator) -> None:
    """Two or three different ones."""
    possible = [name for name, (_, suits) in FAULTS.items() if suits(site)]
    site.faults = random.choice(possible, random.integers(2, 4), replace=False).tolist()
    site.true_findings = list(filter(None, (FAULTS[name][0](site, random) for name in site.faults)))


def _either_way(least: float, most: float, random: Generator) -> float:
    return random.uniform(least, most) * (1 - 2 * int(random.integers(2)))


def _level_vector(least: float, most: float, random: Generator) -> np.ndarray:
    return turned(np.array([random.uniform(least, most), 0, 0]), random.uniform(-np.pi, np.pi))


def _span(least_s: float, most_s: float, random: Generator) -> dict[str, float]:
    start_s = random.uniform(15, 35)
    return {"start_s": start_s, "end_s": start_s + random.uniform(least_s, most_s)}


def _one(names: list[str], random: Generator) -> str:
    return names[random.integers(len(names))]


# Calibration


@fault()
def range_offset(site: Site, random: Generator) -> str:
    offset = _either_way(0.1, 0.6, random)
    site.inject("miscalibration", {"range_offset_m": offset})
    return f"all ranges read .* m {'long' if offset > 0 else 'short'}"


@fault()
def range_scale(site: Site, random: Generator) -> str:
    excess = _either_way(0.01, 0.04, random)
    site.inject("miscalibration", {"range_scale": 1 + excess})
    return f"all ranges read .*% {'long' if excess > 0 else 'short'}"


@fault()
def radio_offset(site: Site, random: Generator) -> str:
    robot = _one(site.robots, random)
    offset = {"robots": robot, "radio_offset_m": _either_way(0.15, 0.5, random)}
    site.inject("miscalibration", offset)
    return f"{robot}: its radio reads" + "|all ranges read .* m" * (len(site.robots) == 1)


@fault()
def odometry_scales(site: Site, random: Generator) -> str:
    robot = _one(site.robots, random)
    distance, turn = 1 + _either_way(0.02, 0.1, random), 1 + _either_way(0.03, 0.3, random)
    site.inject("miscalibration", {"robots": robot, "distance_scale": distance, "turn_scale": turn})
    return f"{robot}: odometry (drives|turns)"


@fault()
def gyro_bias(site: Site, random: Generator) -> str:
    site.inject("miscalibration", {"gyro_bias_rad_s": [-0.01, 0.01]})
    return "yaw creeps"


@fault()
def late_stamps(site: Site, random: Generator) -> str:
    kind = "gps" if site.receivers else "range"
    site.inject("miscalibration", {f"{kind}_delay_s": random.uniform(0.05, 0.3)})
    return f"{'GPS fixes' if site.receivers else 'ranges'} are stamped .* late"


# Geometry


@fault()
def antenna_off_centre(site: Site, random: Generator) -> str:
    shift = _level_vector(0.1, 0.4, random)
    for robot in site.true["robots"]:
        robot["antenna_m"] = (robot["antenna_m"] + shift).tolist()
    return "antenna"


@fault(lambda site: bool(site.receivers))
def gps_antenna_off_centre(site: Site, random: Generator) -> str:
    shift = _level_vector(0.2, 0.6, random).tolist()
    for robot in site.true["robots"]:
        robot["gps_antenna_m"] = shift
    return "antenna"


@fault(lambda site: bool(site.anchors))
def rough_survey(site: Site, random: Generator) -> str:
    sigma = random.uniform(0.05, 0.2)
    for anchor in site.declared["anchors"]:
        anchor["position"] = random.normal(anchor["position"], sigma).tolist()
    return "off its position"


@fault(lambda site: site.kind in ("hall", "yard"))
def heights_omitted(site: Site, random: Generator) -> str:
    for anchor in site.declared["anchors"]:
        anchor["position"] = anchor["position"][:2]
    return "height"


@fault(lambda site: site.kind == "hall")
def slope(site: Site, random: Generator) -> None:
    site.true["simulation"]["faults"]["slope"] = _level_vector(0.02, 0.08, random)[:2].tolist()


@fault(lambda site: site.kind == "yard")
def turned_survey(site: Site, random: Generator) -> str:
    angle = np.radians(_either_way(0.5, 4, random))
    for anchor in site.declared["anchors"]:
        anchor["position"] = turned(np.array(anchor["position"]), angle).tolist()
    return "by GPS, the anchors|shifted or turned"


@fault(lambda site: len(site.anchors) > 4)
def moved_anchor(site: Site, random: Generator) -> str:
    anchor = site.true["anchors"][random.integers(len(site.anchors))]
    place = (anchor["position"] + _level_vector(0.7, 3, random)).tolist()
    start_s = random.uniform(15, 35)
    site.inject("moved_anchors", {"anchor": anchor["name"], "to_m": place, "start_s": start_s})
    return f"{anchor['name']}: (it stands|its readings disagree)"


# Lasting errors and outliers


@fault()
def multipath(site: Site, random: Generator) -> str:
    size = {"sigma_m": random.uniform(0.08, 0.3), "length_m": random.uniform(1, 4)}
    site.true["simulation"]["faults"]["multipath"] = size
    return _LASTING


@fault()
def antenna_pattern(site: Site, random: Generator) -> str:
    site.true["simulation"]["faults"]["antenna_pattern_m"] = random.uniform(0.05, 0.2)
    return f"{_LASTING}|antenna"


@fault()
def warm_up(site: Site, random: Generator) -> str:
    drift = {"sigma_m": random.uniform(0.05, 0.2), "time_s": random.uniform(15, 60)}
    site.true["simulation"]["faults"]["warm_up"] = drift
    return f"{_LASTING}|its radio reads|all ranges read .* m"


@fault()
def blocked_ranges(site: Site, random: Generator) -> None:
    site.true["simulation"]["faults"]["blocked"] = {"share": random.uniform(0.02, 0.15)}


@fault(lambda site: bool(site.anchors))
def blocked_link(site: Site, random: Generator) -> None:
    link = {"between": [_one(site.robots, random), _one(site.anchors, random)]}
    site.inject("biased_links", link | {"bias_m": random.uniform(0.3, 2)} | _span(5, 25, random))


@fault(lambda site: site.kind == "field")
def shared_gps_error(site: Site, random: Generator) -> None:
    error = {"sigma_m": random.uniform(0.5, 2), "time_s": 100}
    site.true["simulation"]["faults"]["shared_gps_error"] = error


@fault(lambda site: bool(site.receivers))
def degraded_fixes(site: Site, random: Generator) -> str:
    robot = _one(site.receivers, random)
    size = {"sigma_m": random.uniform(0.3, 3), "reported": bool(random.integers(2))}
    site.inject("degraded_fixes", {"robots": robot, **size} | _span(5, 20, random))
    return f"{robot}: its fixes disagree"


# Events


@fault()
def wheel_slip(site: Site, random: Generator) -> str:
    robot = _one(site.robots, random)
    site.inject("slipping", {"robots": robot} | _span(1, 5, random))
    return f"{robot}: its odometry does not match"


@fault(lambda site: len(site.robots) > 2)
def offline(site: Site, random: Generator) -> None:
    site.inject("offline", {"robots": _one(site.robots, random)} | _span(3, 15, random))


@fault()
def backlog(site: Site, random: Generator) -> None:
    queue = {"kinds": "range", "backlog_s": random.uniform(0.5, 5)} | _span(4, 12, random)
    site.true["simulation"]["faults"]["delivery"] = queue


@fault(lambda site: len(site.robots) > 2)
def misnamed_radios(site: Site, random: Generator) -> str:
    """One has another's id, and half of the time they have each other's."""
    first, second = random.choice(site.robots, 2, replace=False).tolist()
    site.inject("misnamed_radios", {"robot": first, "called": second})
    if random.integers(2):
        site.inject("misnamed_radios", {"robot": second, "called": first})
    return r"\bids?\b"
