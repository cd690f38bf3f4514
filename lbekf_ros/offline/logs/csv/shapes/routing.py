"""Which columns of an export of ROS topics go to which input."""

import re
from dataclasses import dataclass, replace

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.fleet.file.log_section import TIME_COLUMNS
from lbekf_ros.fleet.readings import COLUMNS, LINK_KINDS, STANDING_KINDS
from lbekf_ros.messages.adapters import Adapter, Adapters, Decoder
from lbekf_ros.offline.logs.csv.shapes.column_names import VALUES, find_peers
from lbekf_ros.offline.logs.csv.shapes.flat_message import FlatMessage
from lbekf_ros.offline.logs.csv.shapes.owners import owner, owner_hint, peer_finder
from lbekf_ros.offline.logs.csv.shapes.shape import Shape
from lbekf_ros.offline.logs.reading_streams import DemoNode

# The fields that give a standard message's kind away. A bare pose could be of several.
_TELLTALES = {
    "child_frame_id": "odometry",
    "latitude": "gps",
    "range": "range",
    "twist.linear.x": "twist",
    "linear.x": "twist",
    "angular_velocity.z": "heading",
}
_STANDARD_ONLY = ("min_range", "status.status")  # fields that mark readings as invalid


@dataclass(frozen=True)
class Route:
    """An adapter, and the heading of each field of its topic, by the field's path."""

    topic: str
    adapter: Adapter
    fields: dict[str, str]


def field_path(heading: str) -> str:
    """A heading as a path within its message."""
    return heading.strip().lower().removeprefix("field.").replace("/", ".")


def routes(shape: Shape, fleet: Fleet, observer: DemoNode) -> list[Route]:
    """Every input that the file has readings for."""
    if shape.layout == "topics":
        return _by_topic(shape, fleet, observer)
    fields = {field_path(name): name for name in shape.unread}
    if (topic := shape.settings.topic) is None:
        return [Route("its topic", adapter, fields) for adapter in _described(shape, fleet, fields)]
    if not (adapters := Adapters(fleet).for_topic(topic)):
        shape.refuse(f"the fleet file has no input on the topic {topic}")
    return [Route(topic, adapter, fields) for adapter in adapters]


def _by_topic(shape: Shape, fleet: Fleet, observer: DemoNode) -> list[Route]:
    """A heading is a topic and then a field, and only the inputs can tell where one ends."""
    adapters = Adapters(fleet)
    topics: dict[str, dict[str, str]] = {}
    for written, name in zip(shape.header.written, shape.header.names):
        for gap in reversed(list(re.finditer("(?<=.)/", written))):
            prefix = written[: gap.start()]
            if topic := next(filter(adapters.for_topic, (prefix, prefix.lower())), None):
                topics.setdefault(topic, {})[written[gap.end() :]] = name
                break
    if not topics:
        shape.refuse(
            f"no column is of a topic among the fleet file's inputs; its columns are "
            f"{shape.header.listed()}; write `inputs: [{{kind: KIND, topic: TOPIC, robots: NAME}}]`"
        )
    found = [Route(t, a, fields) for t, fields in topics.items() for a in adapters.for_topic(t)]
    heard = {route.adapter.source.topic for route in found}
    for source in fleet.inputs:
        if source.topic not in heard and source.kind not in (*STANDING_KINDS, "place"):
            observer.refuse("silent input", 0, f"{shape.path.name} has nothing on {source.topic}")
    return found


def _described(shape: Shape, fleet: Fleet, fields: dict[str, str]) -> list[Adapter]:
    """Adapters for a file that does not name its topic: by `log`, or by an input that fits it."""
    settings = shape.settings
    own = {ours.lower(): field_path(theirs) for ours, theirs in settings.columns.items()}
    own = {ours: path for ours, path in own.items() if ours not in (*TIME_COLUMNS, "arrival")}
    fitting = [
        source
        for source in fleet.inputs
        if settings.kind in (None, source.kind) and not own and _fits(source, fields)
    ]
    kinds = [settings.kind, *(source.kind for source in fitting)]
    kinds += [kind for path, kind in _TELLTALES.items() if path in fields or path in own]
    kinds += ["range"] * bool(settings.peers or find_peers(fields, "range", peer_finder(fleet)))
    if (kind := next(filter(None, kinds), None)) is None:
        shape.refuse_columns("the kind of its readings is not known", "kind: KIND")
    shape.kind, first = kind, "from" if kind in LINK_KINDS else "agent"
    own = {first if ours in ("from", "agent") else ours: path for ours, path in own.items()}
    if fitting:
        source = replace(fitting[0], unit=settings.unit or fitting[0].unit)
    else:
        values = () if fields.keys() & _STANDARD_ONLY else VALUES[kind]
        ids = (first, "to") if kind in LINK_KINDS else (first,)
        named = {n: n for n in (*ids, *values) if n in fields and n not in own.values()}
        if not (named | own).keys() & COLUMNS[kind]:  # A standard message has its own variance.
            named = {n: n for n in named if n in ids}
        # The type only says that this is no table.
        source = Input(
            kind=kind, topic="log", type="log/Row", fields=named | own, unit=settings.unit
        )
    agent = None
    if first not in source.fields:
        read = FlatMessage(source, fields).columns
        unread = [name for path, name in fields.items() if path not in read]
        open_link = kind in LINK_KINDS and "to" not in source.fields and not settings.to
        agent = owner(shape, fleet, unread, open_link)
        if agent is None:
            shape.refuse_columns("no field names the robot", owner_hint(first, unread))
    peers = {peer: field_path(name) for peer, name in settings.peers.items()}
    if not peers and "to" not in source.fields and not settings.to:
        peers = find_peers(fields, kind, peer_finder(fleet))
    return [
        Adapter(
            Decoder(replace(source, fields=source.fields | {COLUMNS[kind][0]: path}), fleet),
            agent,
            peer,
        )
        for peer, path in peers.items()
    ] or [Adapter(Decoder(source, fleet), agent, settings.to if kind in LINK_KINDS else None)]


def _fits(source: Input, fields: dict[str, str]) -> bool:
    """Whether the file has every field that an input names in a vendor's message."""
    paths = {name: path for name, path in source.fields.items() if path[:1].isalpha()}
    return bool(paths) and all(
        FlatMessage(replace(source, fields={COLUMNS[source.kind][0]: path}), fields).columns
        for path in paths.values()
    )
