"""The robots and anchors that were seen, and their sections of the fleet file."""

import itertools
import math
import re
from dataclasses import dataclass, field
from typing import Any

from lbekf_ros.fleet.file.agents_section import LARGEST_ID
from lbekf_ros.fleet.file.log_section import FILL_IN
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS
from lbekf_ros.fleet.roster import id_number
from lbekf_ros.offline.init.draft import GUESS, Draft, Item
from lbekf_ros.offline.init.imu_samples import ImuSamples
from lbekf_ros.offline.init.naming_conventions import natural_key, number_in, numbered

_NO_ROBOTS = (
    f"{FILL_IN}: each robot, by the name or the `ids` that the log has for it, if any. One with "
    "odometry needs no `motion`, and `model: pose2d`."
)
_NO_ANCHORS = (
    f"{FILL_IN}: each anchor, if there are ranges, by the name or the `ids` that the log has for "
    "it, and with its position in metres."
)


@dataclass
class Member:
    """A robot or an anchor.

    Attributes:
        number: its id, if it has one.
        place: an anchor's position, if the log states it. `given` if the position, or a robot's
            start, comes as a reading.
        height_m: an anchor's z, if the log states it in either way.
        keys: what its sensors need in the fleet file, with `notes` as their comments.
    """

    name: str
    number: int | None = None
    motion: str = "free"
    place: tuple[float, ...] | str | None = None
    height_m: float = math.nan
    start_sigma_m: float | None = None
    note: str | None = None
    keys: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def pattern(self) -> str:
        """Its name, with `{id}` for its number if it has that in it."""
        own = self.number is not None and self.number == number_in(self.name)
        return numbered(self.name) if own else self.name

    def has_readings(self, kind: str) -> None:
        """Note what readings of this kind imply about its motion and its place."""
        if kind in MOTION_KINDS:
            self.motion = "odometry"
        elif kind in ("start", "anchor"):
            self.place = "given"

    def add_note(self, note: str) -> None:
        """Add a comment on its `keys`, once."""
        self.notes = list(dict.fromkeys([*self.notes, note]))

    def take_imu(self, samples: ImuSamples) -> str | None:
        """Make it inertial, or else say why not."""
        if self.motion != "free":
            return f"{self.name} {'is static' if self.motion == 'static' else 'has odometry'}"
        if samples.problem is None:
            self.motion = "inertial"
            self.keys, self.notes = samples.settings()
        return samples.problem


@dataclass
class Members:
    """Who is in the fleet.

    Attributes:
        radios: by id, who carries it, and a comment if that is a guess.
        antennas: by id, the place of each radio on a robot that has several.
        unclaimed: the ids of radios whose carriers the log does not tell.
        duplicate_ids: ids that are at both ends of one link.
    """

    robots: dict[str, Member] = field(default_factory=dict)
    anchors: dict[str, Member] = field(default_factory=dict)
    radios: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    antennas: dict[str, tuple[float, ...]] = field(default_factory=dict)
    unclaimed: list[str] = field(default_factory=list)
    duplicate_ids: list[str] = field(default_factory=list)
    _numbers: dict[int, Member] = field(default_factory=dict)

    def robot(self, name: str) -> Member:
        """The robot of this name, which is added if it is new."""
        if name not in self.robots:
            self.robots[name] = self._numbered(Member(name), number_in(name))
        return self.robots[name]

    def by_id(self, radio: str, stem: str, anchor: bool = False) -> Member:
        """Add a robot or an anchor that readings know by `radio`. `stem` names a bare number."""
        number = id_number(radio)
        group = self.anchors if anchor else self.robots
        usable = number is None and radio.isprintable() and not re.search("[{}]", radio)
        whole = radio if number is None else radio.partition(".")[0]  # `7.0` is 7
        name = radio[:100] if usable else stem + re.sub(r"\W", "_", whole[:80])
        name = self.free_name(name)
        group[name] = member = self._numbered(Member(name), number)
        if name != radio and (number is None or member.number is None):
            self.radios[radio] = name, None
        return member

    def free_name(self, name: str) -> str:
        """This name, or one like it that nobody has."""
        while name in self.robots or name in self.anchors:
            name += "_"
        return name

    def holder(self, number: int | None) -> Member | None:
        """Who has this id."""
        return None if number is None else self._numbers.get(number)

    def anchor_with(self, radio: str) -> Member | None:
        """The anchor that readings know by this id."""
        if radio in self.radios:
            carrier, _ = self.radios[radio]
            return self.anchors.get(carrier)
        holder = self.holder(id_number(radio))
        return self.anchors.get(holder.name if holder else radio)

    def keep_clear_of_unclaimed(self) -> None:
        """Give every member an id that no unclaimed radio has.

        Otherwise such a radio's readings would go to the member with the same number.
        """
        risky = {number for radio in self.unclaimed if (number := id_number(radio)) is not None}
        if not risky:
            return
        taken = risky | self._numbers.keys()
        free = (number for number in itertools.count(1) if number not in taken)
        for member in (*self.robots.values(), *self.anchors.values()):
            if member.number is None or member.number in risky:
                member.number = next(free)

    def fill(self, draft: Draft) -> None:
        """Write the sections `robots`, `anchors` and `radios`."""
        draft.robots, draft.anchors, draft.radios = [], [], []
        if not self.robots:
            draft.robots += [_NO_ROBOTS, Item({"name": self.free_name("tag"), "motion": "free"})]
            if not self.anchors:
                example = {"name": "a1", "ids": 101, "position": (0, 0, 2)}
                draft.anchors += [_NO_ANCHORS, Item(example, active=False)]
        robots = sorted(self.robots.values(), key=lambda robot: natural_key(robot.name))
        groups: dict[tuple[Any, ...], list[Member]] = {}
        for one in robots:
            settings = one.motion, one.place, one.start_sigma_m, tuple(one.notes), str(one.keys)
            groups.setdefault((one.pattern, *settings, one.note), []).append(one)
        previous = None
        for (_, motion, start, sigma, notes, _, note), group in groups.items():
            keys = {
                "motion": None if motion == "odometry" else motion,
                "start": start,
                "start_sigma_m": sigma,
                **group[0].keys,
            }
            if note and note != previous:
                draft.robots.append(note)
            draft.robots += notes
            draft.robots.append(Item(_identity(group) | {k: v for k, v in keys.items() if v}))
            previous = note
        self._fill_anchors(draft)
        for radio in sorted(self.radios, key=natural_key):
            carrier, note = self.radios[radio]
            place = {"antenna_m": self.antennas[radio]} if radio in self.antennas else {}
            draft.radios.append(Item({"id": radio, "on": carrier} | place, note))
        if self.duplicate_ids:
            ids = ", ".join(self.duplicate_ids[:20])
            draft.radios.append(
                f"{FILL_IN}: a tag and an anchor seem to share an id ({ids}). "
                "Ids must differ: renumber one, or leave out `from` and name the robot instead."
            )
        if self.unclaimed:
            draft.radios.append(
                f"{FILL_IN}: who carries each of these radios. Until then its ranges are dropped. "
                "One that stands still needs an anchor to be on: add it under `anchors`, with a "
                "name and a position."
            )
        for radio in sorted(self.unclaimed, key=natural_key):
            draft.radios.append(Item({"id": radio, "on": "WHO"}, active=False))

    def _fill_anchors(self, draft: Draft) -> None:
        anchors = sorted(self.anchors.values(), key=lambda anchor: natural_key(anchor.name))
        draft.anchors += dict.fromkeys(anchor.note for anchor in anchors if anchor.note)
        if any(isinstance(anchor.place, tuple) for anchor in anchors):
            draft.anchors.append(
                f"{GUESS}: the places that the log states are right, and in metres"
            )
        if any(anchor.place is None for anchor in anchors):
            surveyed = any(robot.motion == "odometry" for robot in self.robots.values())
            until = "the robots must survey it" if surveyed else "it locates nobody"
            draft.anchors.append(
                f"{FILL_IN}: each `unknown` position, as [x, y, z] in metres. Until then {until}."
            )
        for anchor in anchors:
            place = {} if anchor.place == "given" else {"position": anchor.place or "unknown"}
            draft.anchors.append(Item(_identity([anchor]) | place))

    def _numbered(self, member: Member, number: int | None) -> Member:
        if number is not None and number <= LARGEST_ID and number not in self._numbers:
            member.number = number
            self._numbers[number] = member
        return member


def _identity(group: list[Member]) -> dict[str, Any]:
    """The keys `name` and `ids` of one entry. Consecutive ids are written as `1..4`."""
    numbers = [member.number for member in group if member.number is not None]
    if len(group) == 1:
        return {"name": group[0].name} | ({"ids": numbers[0]} if numbers else {})
    runs = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    ids = [f"{span[0]}..{span[-1]}" if len(span) > 1 else span[0] for span in spans]
    return {"name": group[0].pattern, "ids": ids if len(ids) > 1 else ids[0]}
