"""A map in words: what it assumes, and what it shows."""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.check.coverage.ambiguity import Doubt
from lbekf_ros.fleet.check.coverage.site_map import SiteMap
from lbekf_ros.fleet.check.motion import names
from lbekf_ros.fleet.sensors.geometry import ANCHOR_ERRORS

AXES = ("horizontal", "vertical")
_MOTIONS = {
    "odometry": "on odometry",
    "inertial": "on an IMU",
    "free": "with no odometry",
    "walk": "as a random walk",
}


def causes(found: SiteMap) -> dict[Doubt, str]:
    """The words for each doubt that the map has, with its share of the site."""
    conditions = found.conditions
    flat = "plane" if conditions.dimension - conditions.knows_height == 3 else "line"
    words = {
        Doubt.UNREACHED: "no anchor in reach",
        Doubt.TOO_FEW: "too few anchors in reach",
        Doubt.MIRRORED: f"anchors too near one {flat}, so a mirror image fits",
        Doubt.AFAR: "too far outside the anchors for TDoA",
        Doubt.TWO_HEIGHTS: "in height alone, since the anchors are too near one level",
    }
    shares = np.bincount(found.doubts, minlength=len(Doubt)) / len(found.doubts)
    return {d: f"{text} ({_percent(shares[d])})" for d, text in words.items() if shares[d]}


def assumptions(found: SiteMap) -> list[str]:
    """Of the robot, of its readings, and of their errors."""
    given, errors = found.conditions, found.errors
    fleet, noise = given.fleet, given.noise
    told = " and known" * given.knows_height
    walls = "only the scenario's walls block them" if given.blocked else "nothing blocks them"
    survey = np.concatenate([errors[name].sigmas for name in ANCHOR_ERRORS[: given.dimension]])
    return [
        f"{fleet.roster.names[given.robot]} moves level at {given.speed_m_s:g} m/s "
        f"{_MOTIONS[given.motion]}, its antenna's height is {given.height_m:g} m{told}, "
        "and it has no help from peers or GPS",
        f"{fleet.measurements[given.kind].plural} come at {given.rate_hz:g} Hz from each anchor "
        f"within {given.reach_m:g} m, and {walls}",
        f"their noise is {noise.sigma:g} m, and {noise.bias_sigma:g} m more that lasts "
        f"{noise.bias_time_s:g} s",
        f"the survey is good to {_span(survey)} m and the radios' offsets to "
        f"{_span(errors['radio_offset_m'].sigmas)} m, less what the filter learns in "
        f"{given.driven_s / 60:g} minutes",
    ]


def results(found: SiteMap) -> list[str]:
    """The share of the site that is covered, and the sigmas there."""
    given = found.conditions
    (west, south), (east, north) = given.extent
    share = _percent(found.covered[:, -1].mean())
    lines = [
        f"covered: {share} of the site, from ({west:g}, {south:g}) to ({east:g}, {north:g})",
        *(f"ambiguous: {cause}" for cause in causes(found).values()),
    ]
    for axis, covered, sigmas, exact in zip(
        AXES, found.covered.T, found.sigmas.T, found.if_exact.T
    ):
        if covered.any():
            sigmas, exact = sigmas[covered], exact[covered]
            x, y, _ = given.places[covered][sigmas.argmax()]
            lines.append(
                f"{axis} sigma where not ambiguous: median {np.median(sigmas):.3f} m, worst "
                f"{sigmas.max():.3f} m at ({x:.1f}, {y:.1f}); with an exact survey and radios, "
                f"{np.median(exact):.3f} and {exact.max():.3f} m"
            )
    if not found.covered.any() and len(given.fleet.roster.select(())) > 1:
        lines.append("no place is covered by anchors alone; a robot needs peers, GPS or a start")
    return lines


def summary(found: SiteMap) -> list[str]:
    """All of that, and the anchors that the map cannot take as they are."""
    fleet = found.conditions.fleet
    lines = [f"the map assumes: {line}" for line in assumptions(found)]
    if fleet.roster.lacks_height.any():
        whom = names(fleet, fleet.roster.lacks_height)
        lines.append(f"the map assumes: anchors with no z are level with the antenna: {whom}")
    left_out = fleet.roster.is_station.copy()
    left_out[found.conditions.slots] = False
    if left_out.any():
        lines.append(
            f"not on the map, having no position or being out of reach: {names(fleet, left_out)}"
        )
    return [*lines, *results(found)]


def _span(sigmas: Floats) -> str:
    least, most = f"{sigmas.min():.3g}", f"{sigmas.max():.3g}"
    return least if least == most else f"between {least} and {most}"


def _percent(share: float) -> str:
    """Never rounded to none or to all."""
    return f"{np.clip(share, 0.001, 0.999) if 0 < share < 1 else share:.1%}"
