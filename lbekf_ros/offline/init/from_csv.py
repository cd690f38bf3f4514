"""A draft from a CSV log, or from a folder of them."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.agents_section import MOST_AGENTS, Robots
from lbekf_ros.fleet.file.log_section import Log
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.offline.init.draft import FILL_IN, GUESS, Draft, Item
from lbekf_ros.offline.init.fleet_choices import choose_model, start_at_truth
from lbekf_ros.offline.init.from_plotjuggler import draft_from_plotjuggler
from lbekf_ros.offline.init.imu_samples import ImuSamples
from lbekf_ros.offline.init.log_keys import CsvKeys, guess_keys
from lbekf_ros.offline.init.naming_conventions import natural_key, robot_in
from lbekf_ros.offline.init.radios import Link, place_radios
from lbekf_ros.offline.init.range_units import RangeSample, range_unit
from lbekf_ros.offline.init.robots_and_anchors import Member, Members
from lbekf_ros.offline.logs.csv.csv_log import check_is_text, open_files
from lbekf_ros.offline.logs.csv.shapes.shape import Shape
from lbekf_ros.offline.logs.reading_streams import Observer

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
        imus: by robot, its IMU's samples.
    """

    agents: dict[str, set[str]] = field(default_factory=dict)
    links: set[Link] = field(default_factory=set)
    timed: bool = False
    turns: bool = True
    heights: dict[str, tuple[float, float]] = field(default_factory=dict)
    imus: dict[str, ImuSamples] = field(default_factory=dict)

    def read(self, keys: CsvKeys, shape: Shape, owner: str) -> None:
        """Read a whole file as a replay would, and add the unit of its ranges to `keys`."""
        robot = Robots(name=owner, motion="static")
        fleet = Fleet(model="position2d", robots=(robot,), log=Log(**keys.values, time_unit="s"))
        silent = Observer(tqdm(disable=True), lambda *_: None)
        (log,) = open_files(fleet, keys.path, silent, alone=True)
        ranges = RangeSample()
        for _, _, (kind, names), agent, peers, values in log:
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
        self.timed |= shape.clock is not None
        if ranges.values:
            _add_unit(keys, log.shape, ranges)


def draft_from_csv(path: Path) -> Draft:
    """For a folder, every readable table gets its own keys, under `log.files`."""
    draft, contents = Draft(path.resolve().name), _Contents()
    names = sorted((one.name for one in path.iterdir()), key=natural_key) if path.is_dir() else []
    alone = not names
    files = [path] if alone else [path / name for name in names if _TABLE.fullmatch(name)]
    for file in files:
        try:
            check_is_text(file)
            described = guess_keys(file, alone)
            shape = described[0].shape()
            if shape.layout == "topics" and alone:
                return draft_from_plotjuggler(shape)
            owner = _owner(file, alone)
            for keys in described:
                contents.read(keys, shape, owner)
                caveats = [f"{GUESS}: {caveat}" for caveat in keys.settle_time()]
        except LbekfError as error:
            if alone:
                raise
            draft.unused.append(str(error).replace(str(file), file.name))
            continue
        names_agent = shape.columns.keys() & {"agent", "from"}
        if alone and len(described) == 1:
            if not contents.timed and not names_agent:
                keys.add("agent", owner)
            draft.log += [*caveats, *_items(keys)]
            continue
        draft.files += caveats
        for keys in described:
            if not alone and owner in _everyone(contents) and not names_agent:
                keys.add("agent", owner, f"{GUESS}: whose it is, going by the file's name")
            pattern = f"*{file.suffix}" if alone else file.name
            draft.files += [*keys.notes.values(), Item({"path": pattern} | keys.values)]
    members = _members(contents, draft.unused)
    if not members.robots:
        why = "".join(f": {cause}" for cause in draft.unused[:1])
        raise LbekfError(f"found no robot's readings in {path}{why}")
    if others := [name for name in names if name[0] != "." and not _TABLE.fullmatch(name)]:
        draft.unused.append(f"{listed(others)}: only .csv, .tsv, .txt and .dat files are read")
    climb = max((high - low for low, high in contents.heights.values()), default=0.0)
    draft.model = choose_model(members, climb, contents.turns)
    if not contents.timed:
        draft.robots += _FIXED
    members.fill(draft)
    if "gps" in contents.agents and "anchor" in contents.agents:
        draft.anchors.insert(0, f"{FILL_IN}: a `datum`, to put the GPS fixes on the anchors' map.")
    return draft


def _items(keys: CsvKeys) -> list[Item]:
    return [Item({key: value}, keys.notes.get(key)) for key, value in keys.values.items()]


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
    for agent, samples in contents.imus.items():
        why = known[agent].take_imu(samples) if contents.turns else "the odometry has no yaw"
        if why:
            unused.append(f"the IMU of {known[agent].name}: {why}")
    place_radios(members, contents.links, known)
    if contents.timed and not agents.keys() & {"gps", "position"}:
        with_truth = (known.get(agent) or members.robots.get(agent) for agent in truth)
        start_at_truth(members, filter(None, with_truth))
    return members
