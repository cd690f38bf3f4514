"""The values that correct declared geometry: where antennas sit, and where anchors stand."""

import math

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.fleet.sensors.quantities import Quantity, Values, either

RADIO_ANTENNA = ("antenna_forward_m", "antenna_left_m")
GPS_ANTENNA = ("gps_antenna_forward_m", "gps_antenna_left_m")
ANCHOR_ERRORS = ("anchor_east_m", "anchor_north_m", "anchor_up_m")
ANCHOR_HEIGHT = "anchor_height_squared_m2"
COMMON_HEIGHT = "common_height_squared_m2"
GROUND_HEIGHT = "ground_height_m"
SURVEY_FRAME = ("survey_east_m", "survey_north_m", "survey_turn_rad")


def squared_heights(roster: Roster, slots: Ints, values: Values) -> Floats:
    """What the unknown heights of these anchors add to a squared distance; zero for other slots."""
    return (values(COMMON_HEIGHT) + values(ANCHOR_HEIGHT, slots)) * roster.lacks_height[slots]


def _antenna(names: tuple[str, str], what: str, key: str) -> dict[str, Quantity]:
    def along(more: str, less: str) -> Quantity:
        def words(way: float) -> str:
            return (
                f"its {what} is {abs(way):.2f} m further {either(way, more, less)} than {key} says"
            )

        return Quantity(0.01, 0.1, words, family=key)

    return dict(zip(names, (along("forward", "back"), along("left", "right"))))


def _anchor_shift(more: str, less: str) -> Quantity:
    """Never material: an anchor's axes make one finding together. Alone, one may be a rival."""

    def words(way: float) -> str:
        return f"it stands {abs(way):.1f} m off its position, further {either(way, more, less)}"

    return Quantity(0.01, words=words, family="survey")


def _survey_shift(more: str, less: str) -> Quantity:
    def words(way: float) -> str:
        return (
            f"by GPS, the anchors' middle is {abs(way):.1f} m further {either(way, more, less)} "
            "than declared; check their positions, and the datum"
        )

    return Quantity(0.01, 0.3, words)


def _survey_turn(angle: float) -> str:
    return (
        f"by GPS, the anchors' positions must be turned {abs(math.degrees(angle)):.1f}° "
        f"{either(angle, 'counter-clockwise', 'clockwise')}; their x axis must point east"
    )


def _height(square: float) -> str:
    gap = max(square, 0.0) ** 0.5
    return f"the anchors hang about {gap:.1f} m above or below the radios; give their heights"


QUANTITIES = {
    **_antenna(RADIO_ANTENNA, "radio's antenna", "antenna_m"),
    **_antenna(GPS_ANTENNA, "GPS antenna", "gps_antenna_m"),
    "anchor_east_m": _anchor_shift("east", "west"),
    "anchor_north_m": _anchor_shift("north", "south"),
    "anchor_up_m": _anchor_shift("up", "down"),
    ANCHOR_HEIGHT: Quantity(
        0.1, 2.0, lambda _: "it hangs at another height than the rest", "heights"
    ),
    COMMON_HEIGHT: Quantity(0.1, 1.0, _height),
    **dict(
        zip(
            SURVEY_FRAME,
            (
                _survey_shift("east", "west"),
                _survey_shift("north", "south"),
                Quantity(0.0005, 0.005, _survey_turn),
            ),
        )
    ),
}
