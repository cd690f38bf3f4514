"""A topic of ranges as an input: where the ids of both ends are, and the links that it has."""

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.init.draft import GUESS
from lbekf_ros.offline.init.input_patterns import TopicInput
from lbekf_ros.offline.init.inventory import Topic
from lbekf_ros.offline.init.naming_conventions import radios_in
from lbekf_ros.offline.init.radios import Link
from lbekf_ros.offline.init.range_fields import PEER_IN_FRAME
from lbekf_ros.offline.init.robots_and_anchors import Member, Members
from lbekf_ros.offline.logs.vocabulary import OBSTACLE, RADIO, RANGE, words

_FIRST_SLOT = 1000  # the id made up for a list's first place, clear of the radios' own
_MOST_SLOTS = 32


def range_uses(topic: Topic, members: Members) -> tuple[list[TopicInput], set[Link]]:
    """The inputs that read it, and its links. An `LbekfError` says why there are none."""
    names, fields = radios_in(topic.name), topic.fields
    # The last of several names is the peer, even if it is a robot's.
    owners = names[:-1] or names
    robot = next((members.robots[name] for name in owners if name in members.robots), None)
    if robot:
        names = names[names.index(robot.name) + 1 :]
    use, seen = TopicInput(topic, topic.kind or "range", robot), topic.links
    if topic.is_table:
        has_sender = any(sender for sender, _ in seen)
    elif fields is None:
        has_sender, seen = False, _single_range(use, names)
    else:
        senders = {sender for sender, _ in seen}
        # Some systems number tags and anchors separately, so that a lone tag may share an anchor's
        # id. It is then identified by its topic.
        shares_id = len(senders) == 1 and any(sender == peer for sender, peer in seen)
        has_sender = bool(fields.sender) and not shares_id
        if not has_sender:
            seen = {(None, peer) for _, peer in seen}
        sender_path = fields.sender if has_sender else None
        paths = {"from": sender_path, "to": fields.peer, "range": fields.range}
        use.fields = {name: path for name, path in paths.items() if path}
        use.note = f"{GUESS}: these are ranges between radios, going by the names of the fields"
    if not seen:
        raise LbekfError("it had no range above zero")
    if fields and fields.peer is None and max(int(slot) for _, slot in seen) >= _MOST_SLOTS:
        raise LbekfError("a long list of ranges without ids")
    if has_sender:
        if robot is None and len(names) == 1:  # a topic for each radio
            use.radios = {"from": names[0]}
    elif names and (robot is None or "to" in use.radios):
        use.radios = {"from": names[-1]} | use.radios
    elif robot is None:
        use.robot = _only_robot(members)
    whose = use.robot.name if use.robot else None
    links = {Link(whose, sender or use.radios.get("from"), _peer_id(peer)) for sender, peer in seen}
    if fields is None or fields.peer is not None:
        return [use], links
    return [_slot(use, slot) for slot in sorted({int(peer) for _, peer in seen})], links


def _single_range(use: TopicInput, names: list[str]) -> set[tuple[str | None, str | int]]:
    """The links of a message with one range and no ids. Its frame or its topic names the peer.

    A peer that the topic names is removed from `names`.
    """
    own = words(use.topic.name)
    if not own & OBSTACLE:
        if len(use.topic.links) > 1:
            use.fields = {"to": "header.frame_id"}
            use.note = PEER_IN_FRAME
            return use.topic.links
        if names and own & (RADIO | RANGE):
            use.radios = {"to": names.pop()}
            if not own & RADIO:
                use.note = f"{GUESS}: these are ranges between radios, and not to obstacles"
            return {(None, use.radios["to"])}
    raise LbekfError("nothing names a radio at its other end; an altimeter is of kind `height`")


def _only_robot(members: Members) -> Member:
    if len(members.robots) > 1:
        raise LbekfError("ranges, but nothing says which robot measured them")
    return members.robot(next(iter(members.robots), "tag"))


def _peer_id(peer: str | int) -> str:
    return str(_FIRST_SLOT + peer) if isinstance(peer, int) else peer


def _slot(use: TopicInput, slot: int) -> TopicInput:
    """The input for one place of a list that has no ids."""
    path = use.fields["range"].removesuffix("[]") + f"[{slot}]"
    note = (
        f"{GUESS}: each place in the list is one anchor's range. The list has no ids, so they are "
        f"numbered from {_FIRST_SLOT} here."
    )
    fields = use.fields | {"to": _FIRST_SLOT + slot, "range": path}
    return TopicInput(use.topic, use.kind, use.robot, use.radios, fields, note)
