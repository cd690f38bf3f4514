"""Who carries each radio, as far as the links between them tell."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from lbekf_ros.offline.init.draft import GUESS
from lbekf_ros.offline.init.naming_conventions import in_order, number_in
from lbekf_ros.offline.init.robots_and_anchors import Members, as_number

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
    members.twice = sorted({link.peer for link in links if link.sender == link.peer}, key=in_order)
    equipped = _by_topic(members, links, named)

    def loose(radios: set[str]) -> list[str]:
        free = (one for one in radios if one.casefold() not in named and one not in members.radios)
        return sorted(free, key=in_order)

    heard = {radio.casefold() for radio in senders | peers}
    bare = [
        name
        for name, robot in members.robots.items()
        if name not in equipped
        and name.casefold() not in heard
        and not (str(robot.number) in known and str(robot.number) in heard)
    ]
    measuring, others = loose(senders), loose(peers - senders)
    if not bare:
        # Where robots are known, another radio that is both ends of links is likely an anchor.
        fixed = peers if members.robots else set()
        for radio in measuring:
            if radio not in fixed:
                members.by_id(radio, "tag").note = _TAGS
        others += [radio for radio in measuring if radio in fixed]
    elif measuring and not _pair_up(members, measuring, bare):
        members.unclaimed += measuring
        if peers & set(measuring) or len(others) <= len(bare) - len(measuring):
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
    if (
        None in numbers
        or numbers != by_number.keys()
        or not len(numbers) == len(radios) == len(robots)
    ):
        return False
    members.radios |= {radio: (by_number[_number(radio)], _SAME_NUMBER) for radio in radios}
    return True


def _not_on_robots(members: Members, links: Collection[Link], radios: list[str]) -> list[str]:
    """Where readings name the robot and not its radio, that is one which only the others hear."""
    hearers: dict[str, set[str]] = defaultdict(set)
    for link in links:
        if (robot := link.sender or link.robot) and robot in members.robots:
            hearers[link.peer].add(robot)
    robots, rest = set().union(*hearers.values()), []
    nameless = {link.robot for link in links if not link.sender} - hearers.keys()
    for radio in radios:
        deaf = robots - hearers.get(radio, robots)
        robot = min(deaf) if len(deaf) == 1 else None
        if robot and number_in(robot) == as_number(radio) is not None:
            members.radios[radio] = robot, _SAME_NUMBER
        elif robot and robot in nameless:
            members.unclaimed.append(radio)
        else:
            rest.append(radio)
    return rest


def _number(radio: str) -> int | None:
    return number_in(radio) if (number := as_number(radio)) is None else number
