"""Who carries each radio, as far as the links between them tell."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from lbekf_ros.fleet.roster import id_number
from lbekf_ros.offline.init.draft import GUESS
from lbekf_ros.offline.init.naming_conventions import natural_key, number_in
from lbekf_ros.offline.init.robots_and_anchors import Members

_ANCHORS = f"{GUESS}: these radios stand still. If a robot carries one, move it to `radios`."
_TAGS = (
    f"{GUESS}: each radio that measures is a robot of its own. One that stands still belongs "
    "under `anchors`."
)
_SAME_NUMBER = f"{GUESS}: they have the same number"


class Link(NamedTuple):
    """A pair of radios with a reading between them.

    Attributes:
        robot: the one whose topic it came by, if any.
        sender: the radio that measured, if the reading names it.
    """

    robot: str | None
    sender: str | None
    peer: str


def place_radios(members: Members, links: Collection[Link], known: Collection[str] = ()) -> None:
    """Give every radio to a robot or a new anchor, or leave it unclaimed.

    `known` has the ids that stand for members already, beside their names.
    """
    named = {name.casefold() for name in (*members.robots, *members.anchors, *known)}
    links = _towards_anchors(links)
    senders = {link.sender for link in links if link.sender}
    peers = {link.peer for link in links}
    members.duplicate_ids = sorted(
        {link.peer for link in links if link.sender == link.peer}, key=natural_key
    )
    equipped = _by_topic(members, links, named)

    def unassigned(radios: set[str]) -> list[str]:
        free = (one for one in radios if one.casefold() not in named and one not in members.radios)
        return sorted(free, key=natural_key)

    heard = {radio.casefold() for radio in senders | peers}
    without_radio = [
        name
        for name, robot in members.robots.items()
        if name not in equipped
        and name.casefold() not in heard
        and not (str(robot.number) in known and str(robot.number) in heard)
    ]
    measuring = unassigned(senders)
    others = unassigned(peers - senders)
    if not without_radio:
        # Where robots are known, another radio that is both ends of links is likely an anchor.
        fixed = peers if members.robots else set()
        for radio in measuring:
            if radio not in fixed:
                members.by_id(radio, "tag").note = _TAGS
        others += [radio for radio in measuring if radio in fixed]
    elif measuring and not _pair_up(members, measuring, without_radio):
        members.unclaimed += measuring
        if peers & set(measuring) or len(others) <= len(without_radio) - len(measuring):
            members.unclaimed += others
            others = []
    for radio in _not_on_robots(members, links, others):
        members.by_id(radio, "anchor", anchor=True).note = _ANCHORS
    members.keep_clear_of_unclaimed()


def _towards_anchors(links: Collection[Link]) -> Collection[Link]:
    """Three or more radios that all measure to a single one are anchors round a tag."""
    senders, peers = {link.sender for link in links}, {link.peer for link in links}
    if len(peers) == 1 and len(senders) > 2 and None not in senders and not peers & senders:
        return [Link(None, link.peer, str(link.sender)) for link in links]
    return links


def _by_topic(members: Members, links: Collection[Link], named: set[str]) -> set[str]:
    """A radio that measures on one robot's topics alone is that robot's. Returns who has one."""
    robots: dict[str, set[str]] = defaultdict(set)
    for link in links:
        if link.robot and link.sender:
            robots[link.sender].add(link.robot)
    equipped = {link.robot for link in links if link.robot and not link.sender}
    for radio, (robot, *more) in robots.items():
        if not more and radio.casefold() not in named:
            members.radios[radio] = robot, f"{GUESS}: it measures on that robot's topic"
            equipped.add(robot)
    return equipped


def _pair_up(members: Members, radios: list[str], robots: list[str]) -> bool:
    """Pair radios with robots, if there is one of each, or if all their numbers agree."""
    if len(radios) == len(robots) == 1:
        members.radios[radios[0]] = robots[0], f"{GUESS}: the only radio left, and the only robot"
        return True
    by_number = {number_in(robot): robot for robot in robots}
    numbers = {_number(radio) for radio in radios}
    one_to_one = len(numbers) == len(radios) == len(robots)
    if None in numbers or numbers != by_number.keys() or not one_to_one:
        return False
    members.radios |= {radio: (by_number[_number(radio)], _SAME_NUMBER) for radio in radios}
    return True


def _not_on_robots(members: Members, links: Collection[Link], radios: list[str]) -> list[str]:
    """Those of `radios` that no robot seems to carry.

    A radio that all robots but one measure to may be on that one. It is assigned to it if their
    numbers agree, and left unclaimed if that robot's own readings name no radio.
    """
    hearers: dict[str, set[str]] = defaultdict(set)
    for link in links:
        if (robot := link.sender or link.robot) and robot in members.robots:
            hearers[link.peer].add(robot)
    robots = set().union(*hearers.values())
    rest = []
    nameless = {link.robot for link in links if not link.sender} - hearers.keys()
    for radio in radios:
        deaf = robots - hearers.get(radio, robots)
        robot = min(deaf) if len(deaf) == 1 else None
        number = id_number(radio)
        if robot and number is not None and number == number_in(robot):
            members.radios[radio] = robot, _SAME_NUMBER
        elif robot and robot in nameless:
            members.unclaimed.append(radio)
        else:
            rest.append(radio)
    return rest


def _number(radio: str) -> int | None:
    return number_in(radio) if (number := id_number(radio)) is None else number
