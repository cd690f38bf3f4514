"""Which columns of an export of ROS topics go to which input."""

import re
from dataclasses import dataclass, replace

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.fleet.file.log_section import TIME_COLUMNS
from lbekf_ros.fleet.kinds import LINK_KINDS, id_columns
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.messages.adapters import Adapter, Adapters, Decoder
from lbekf_ros.offline.logs.csv.shapes.column_names import VALUES, find_peers
from lbekf_ros.offline.logs.csv.shapes.flat_message import FlatMessage
from lbekf_ros.offline.logs.csv.shapes.owners import owner, owner_hint, peer_finder
from lbekf_ros.offline.logs.csv.shapes.shape import Shape
from lbekf_ros.offline.logs.reading_streams import Observer

# The fields that identify a standard message's kind. A bare pose could be of several.
_KIND_BY_FIELD = {
    "child_frame_id": "odometry",
    "latitude": "gps",
    "range": "range",
    "minus": "tdoa",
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


def routes(shape: Shape, fleet: Fleet, observer: Observer) -> list[Route]:
    """Every input that the file has readings for."""
    if shape.layout == "topics":
        return _by_topic(shape, fleet, observer)
    fields = {field_path(name): name for name in shape.unread}
    if (topic := shape.settings.topic) is None:
        return [Route("its topic", adapter, fields) for adapter in _described(shape, fleet, fields)]
    if not (adapters := Adapters(fleet).for_topic(topic)):
        shape.refuse(f"the fleet file has no input on the topic {topic}")
    return [Route(topic, adapter, fields) for adapter in adapters]


def _by_topic(shape: Shape, fleet: Fleet, observer: Observer) -> list[Route]:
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
    observer.report_silent_inputs(fleet, heard, shape.path.name)
    return found


def _described(shape: Shape, fleet: Fleet, fields: dict[str, str]) -> list[Adapter]:
    """Adapters for a file that does not name its topic: by `log`, or by an input that fits it."""
    source = _input(shape, fleet, fields)
    settings, kind = shape.settings, source.kind
    lacks_peer = "to" not in source.fields and not settings.to
    agent = None
    if (agent_field := id_columns(kind)[0]) not in source.fields:
        read = FlatMessage(source, fields).columns
        unread = [name for path, name in fields.items() if path not in read]
        agent = owner(shape, fleet, unread, kind in LINK_KINDS and lacks_peer)
        if agent is None:
            hint = owner_hint(agent_field, unread)
            shape.refuse_columns("no field names the robot", hint, [agent_field])
    peers = {peer: field_path(name) for peer, name in settings.peers.items()}
    if not peers and lacks_peer:
        peers = find_peers(fields, kind, peer_finder(fleet))
    if not peers:
        return [Adapter(Decoder(source, fleet), agent, settings.to if kind in LINK_KINDS else None)]
    adapters = []
    for peer, path in peers.items():  # The message has a field for each anchor.
        one_link = replace(source, fields=source.fields | {COLUMNS[kind][0]: path})
        adapters.append(Adapter(Decoder(one_link, fleet), agent, peer))
    return adapters


def _input(shape: Shape, fleet: Fleet, fields: dict[str, str]) -> Input:
    """The first input whose fields the file has, or else one made from `log`. Sets `shape.kind`."""
    settings = shape.settings
    own = {ours.lower(): field_path(theirs) for ours, theirs in settings.columns.items()}
    own = {ours: path for ours, path in own.items() if ours not in (*TIME_COLUMNS, "arrival")}
    fitting = [
        source
        for source in fleet.inputs
        if settings.kind in (None, source.kind) and not own and _fits(source, fields)
    ]
    # The evidence for the kind, strongest first.
    kinds = [settings.kind, *(source.kind for source in fitting)]
    if "linear_acceleration.x" in fields and (fleet.roster.motion == "inertial").any():
        kinds.append("imu")
    kinds += [kind for path, kind in _KIND_BY_FIELD.items() if path in fields or path in own]
    if settings.peers or find_peers(fields, "range", peer_finder(fleet)):
        kinds.append("range")
    kind = next(filter(None, kinds), None)
    if kind is None:
        shape.refuse_columns("the kind of its readings is not known", "kind: KIND", ["kind"])
    shape.kind = kind
    if fitting:
        return replace(fitting[0], unit=settings.unit or fitting[0].unit)
    first = id_columns(kind)[0]
    own = {first if ours in ("from", "agent") else ours: path for ours, path in own.items()}
    values = () if fields.keys() & _STANDARD_ONLY else VALUES[kind]
    ids = id_columns(kind)
    named = {n: n for n in (*ids, *values) if n in fields and n not in own.values()}
    if not (named | own).keys() & COLUMNS[kind]:  # A standard message has its own variance.
        named = {n: n for n in named if n in ids}
    # The made-up type only keeps the input from being read as a fleet table.
    return Input(kind=kind, topic="log", type="log/Row", fields=named | own, unit=settings.unit)


def _fits(source: Input, fields: dict[str, str]) -> bool:
    """Whether the file has every field that an input names in a vendor's message."""
    paths = {name: path for name, path in source.fields.items() if path[:1].isalpha()}
    return bool(paths) and all(
        FlatMessage(replace(source, fields={COLUMNS[source.kind][0]: path}), fields).columns
        for path in paths.values()
    )
