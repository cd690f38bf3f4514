"""A draft from a CSV log, or from a folder of them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.agents_section import MOST_AGENTS, Robots
from lbekf_ros.fleet.file.log_section import FILL_IN, Log
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.offline.init.draft import GUESS, Draft, Item
from lbekf_ros.offline.init.fleet_choices import choose_model, start_at_truth
from lbekf_ros.offline.init.from_plotjuggler import draft_from_plotjuggler
from lbekf_ros.offline.init.imu_samples import ImuSamples
from lbekf_ros.offline.init.log_keys import CsvKeys, guess_keys
from lbekf_ros.offline.init.naming_conventions import natural_key, robot_in
from lbekf_ros.offline.init.radios import Link, place_radios
from lbekf_ros.offline.init.range_units import RangeSample, range_unit
from lbekf_ros.offline.init.robots_and_anchors import Member, Members
from lbekf_ros.offline.init.unknown_columns import holds_values, open_keys
from lbekf_ros.offline.logs.csv.csv_log import check_is_text, open_files
from lbekf_ros.offline.logs.csv.shapes.column_names import KNOWN, VALUES, is_known
from lbekf_ros.offline.logs.csv.shapes.shape import Shape
from lbekf_ros.offline.logs.reading_streams import Observer, Record
from lbekf_ros.offline.logs.tabular.table_header import likeliest_header

_TABLE = re.compile(r"[^.].*\.(csv|tsv|txt|dat)(\.gz)?", re.IGNORECASE)
_FIXED = (
    f"{GUESS}: the log has no times, so this is a fixed network.",
    f"{FILL_IN}: move three or more of these to `anchors`, each with its `position`.",
)


@dataclass
class _Contents:
    """What a log's readings say of its fleet.

    Attributes:
        agents: by kind, who has such readings.
        turns: whether all odometry has a heading.
        heights: by robot, the least and greatest z of its odometry.
        anchors: the z of each whose place the log gives.
        imus: by robot, its IMU's samples.
    """

    agents: dict[str, set[str]] = field(default_factory=dict)
    links: set[Link] = field(default_factory=set)
    timed: bool = False
    turns: bool = True
    heights: dict[str, tuple[float, float]] = field(default_factory=dict)
    anchors: dict[str, float] = field(default_factory=dict)
    imus: dict[str, ImuSamples] = field(default_factory=dict)

    def read(self, keys: CsvKeys, owner: str) -> Shape:
        """Read a whole file as a replay would, and add the unit of its ranges to `keys`."""
        robot = Robots(name=owner, motion="static")
        fleet = Fleet(model="position2d", robots=(robot,), log=Log(**keys.values, time_unit="s"))
        silent = Observer(tqdm(disable=True), lambda *_: None)
        (log,) = open_files(fleet, keys.path, silent, alone=True)
        self.timed |= log.shape.clock is not None
        ranges = RangeSample()
        try:
            self._take(log, ranges)
        finally:  # The rows above a faulty one tell the unit too.
            if ranges.values:
                _add_unit(keys, log.shape, ranges)
        return log.shape

    def _take(self, records: Iterable[Record], ranges: RangeSample) -> None:
        for _, _, (kind, names), agent, peers, values in records:
            if kind.endswith("steps"):  # increments, which a replay would integrate
                kind = "odometry"
            row = dict(zip(names, values))
            if not peers and len(self.agents.setdefault(kind, set())) < MOST_AGENTS:
                self.agents[kind].add(agent)
            elif peers and row.get("range", 1) > 0 and len(self.links) < 10 * MOST_AGENTS:
                self.links.update(Link(None, agent, peer) for peer in peers)
            ranges.add([row.get("range", 0)])
            if kind == "imu" and agent in self.agents[kind]:
                self.imus.setdefault(agent, ImuSamples()).add([row[n] for n in COLUMNS[kind]])
            if kind in MOTION_KINDS and not row.keys() & {"yaw", "yaw_rate"}:
                self.turns = False
            if kind == "odometry" and math.isfinite(z := row.get("z", math.nan)):
                low, high = self.heights.get(agent, (z, z))
                self.heights[agent] = min(low, z), max(high, z)
            if kind == "anchor" and agent in self.agents[kind]:
                self.anchors[agent] = row.get("z", math.nan)


def draft_from_csv(path: Path) -> Draft:
    """For a folder, every table gets its own keys, under `log.files`."""
    draft, contents = Draft(path.resolve().name), _Contents()
    alone = not path.is_dir()
    inside = [] if alone else [one for one in path.iterdir() if one.name[0] != "."]
    inside.sort(key=lambda one: natural_key(one.name))
    files = [path] if alone else [one for one in inside if _TABLE.fullmatch(one.name)] or inside
    described: list[CsvKeys] = []
    asked: set[tuple[str, ...] | None] = set()  # the headings that a user was asked about
    for file in files:
        try:
            check_is_text(file)
            header = likeliest_header(file, is_known)
            if not alone and not holds_values(file, header):
                raise LbekfError(f"{file} holds no table of numbers")
            keys = CsvKeys(file, alone)
            try:
                some = guess_keys(keys, header)
                if (shape := keys.shape()).layout == "topics":
                    if alone:
                        return draft_from_plotjuggler(shape)
                    shape.refuse("an export of several topics needs an `init` of its own")
                _read(some, contents, draft)
            except LbekfError as error:
                headings = None if header.is_data else header.written
                some = open_keys(keys, header, error, brief=headings in asked)
                asked.add(headings)
        except LbekfError as error:
            if alone:
                raise
            draft.unused.append(str(error).replace(str(file), file.name))
            continue
        described += some
    if not described:
        raise LbekfError("".join([f"{path} holds no table", *(f": {s}" for s in draft.unused[:1])]))
    _fill_log(draft, described)
    members = _members(contents, draft.unused)
    if others := [one.name for one in inside if one not in files]:
        draft.unused.append(f"{listed(others)}: only .csv, .tsv, .txt and .dat files are read")
    climb = max((high - low for low, high in contents.heights.values()), default=0.0)
    draft.model = choose_model(members, climb, contents.turns)
    members.fill(draft)
    if members.robots and not contents.timed:
        draft.robots[:0] = _FIXED
    if "gps" in contents.agents and "anchor" in contents.agents:
        draft.anchors.insert(0, f"{FILL_IN}: a `datum`, to put the GPS fixes on the anchors' map.")
    return draft


def _read(described: list[CsvKeys], contents: _Contents, draft: Draft) -> None:
    """Read one file by each of its sets of keys, and complete those."""
    file, alone = described[0].path, described[0].alone
    owner, unread = _owner(file, alone), []
    for keys in described:
        shape = contents.read(keys, owner)
        unread.append(_unread(shape))
        for caveat in keys.settle_time():
            keys.notes[caveat] = f"{GUESS}: {caveat}"
        if shape.columns.keys() & {"agent", "from"}:
            continue
        if alone and not contents.timed:
            keys.add("agent", owner)
        elif not alone and owner in _everyone(contents):
            keys.add("agent", owner, f"{GUESS}: whose it is, going by the file's name")
    if left := [name for name in unread[0] if all(name in names for names in unread)]:
        draft.unused.append(f"{file.name}: the columns {', '.join(left[:40])}")


def _unread(shape: Shape) -> list[str]:
    """The headings of plain columns that give no part of a reading."""
    if shape.layout == "topic" or shape.settings.header:
        return []
    own = VALUES[shape.kind] if shape.kind and "kind" not in shape.columns else KNOWN
    other = set().union(*VALUES.values()).difference(own)
    unread = {*shape.unread, *(name for ours, name in shape.columns.items() if ours in other)}
    return [text for text, name in zip(shape.header.written, shape.header.names) if name in unread]


def _fill_log(draft: Draft, described: list[CsvKeys]) -> None:
    """Beside files that can be read, the entries of the others are written as comments."""
    (keys, *more), any_read = described, not all(one.preface for one in described)
    if keys.alone and not more:
        draft.log += [
            *keys.preface,
            *(n for key, n in keys.notes.items() if key not in keys.values),
        ]
        draft.log += [Item({key: value}, keys.notes.get(key)) for key, value in keys.values.items()]
        return
    for keys in described:
        pattern = f"*{keys.path.suffix}" if keys.alone else keys.path.name
        active = not (keys.preface and any_read)
        draft.files += [*keys.preface, *keys.notes.values()]
        draft.files += [] if active else ["The file is not read while this entry is a comment."]
        draft.files.append(Item({"path": pattern} | keys.values, active=active))


def _owner(file: Path, alone: bool) -> str:
    """Whose readings a file has if no column says: the robot's in its name, such as `rover2`."""
    names = () if alone else re.findall(r"[A-Za-z]+_?\d{1,3}(?!\d)", file.name)
    return next((name for name in names if robot_in(f"/{name}/x") == name), "tag")


def _everyone(contents: _Contents) -> set[str | None]:
    return {link.sender for link in contents.links}.union(*contents.agents.values())


def _add_unit(keys: CsvKeys, shape: Shape, ranges: RangeSample) -> None:
    heading = shape.columns.get("range") or next(iter(shape.peers.values()), None)
    if heading is None:  # a message's field, which has no row of units
        unit, note = range_unit(keys.values.get("columns", {}).get("range", ""), ranges.values)
    elif shape.scale("range", heading) is None:
        unit, note = range_unit("", ranges.values)
    else:
        return
    if keys.values.get("kind") == "range":
        keys.add("unit", unit, note)
    else:
        keys.add("units", {"range": unit}, note)


def _members(contents: _Contents, unused: list[str]) -> Members:
    """The fleet. Each IMU that carries no robot gets a line in `unused`."""
    members = Members()
    known: dict[str, Member] = {}  # by the id that the log uses
    agents = {kind: sorted(ids, key=natural_key) for kind, ids in contents.agents.items()}
    if not contents.timed:
        ends = {str(end) for link in contents.links for end in link[1:]}
        agents["network"] = sorted(ends, key=natural_key)
    # The truth may cover anchors and bystanders too, so it makes nobody a robot.
    truth = agents.pop("truth", [])
    for kind in sorted(agents, key=lambda kind: kind != "anchor"):
        for agent in agents[kind]:
            if agent not in known:
                stem = "anchor" if kind == "anchor" else "robot" if contents.timed else "node"
                known[agent] = members.by_id(agent, stem, anchor=kind == "anchor")
            if not contents.timed:
                known[agent].motion = "static"
            known[agent].has_readings(kind)
            known[agent].height_m = contents.anchors.get(agent, math.nan)
    for agent, samples in contents.imus.items():
        why = known[agent].take_imu(samples) if contents.turns else "the odometry has no yaw"
        if why:
            unused.append(f"the IMU of {known[agent].name}: {why}")
    place_radios(members, contents.links, known)
    if contents.timed and not agents.keys() & {"gps", "position"}:
        with_truth = (known.get(agent) or members.robots.get(agent) for agent in truth)
        start_at_truth(members, filter(None, with_truth))
    return members
