"""ROS 1 and ROS 2 bags, through the adapters that the live node uses."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings
from lbekf_ros.messages.adapters import Adapters, header_stamp
from lbekf_ros.messages.static_transforms import StaticTransforms, namespace_of
from lbekf_ros.offline.logs.bags.stamp_offset import BagClock
from lbekf_ros.offline.logs.bags.storage.reader import BagReader
from lbekf_ros.offline.logs.bags.storage.stored_messages import (
    ROS1,
    Channel,
    Message,
    in_time_order,
)
from lbekf_ros.offline.logs.bags.type_definitions import Decoders
from lbekf_ros.offline.logs.reading_streams import Entry, Observer

_UNTIMED = (*STANDING_KINDS, "place", "truth")  # Their stamps say nothing of the robots' clock.
_OTHER_CLOCK = (
    "the bag's stamps are {:+.1f} s from its times of recording, as when it was recorded again; "
    "the stamps' clock is used"
)


@dataclasses.dataclass(frozen=True)
class BaggedReadings(Readings):
    """Readings with the message that they came in, so that it can be published again.

    Attributes:
        data: the message's CDR bytes, or the decoded message of a ROS 1 bag, whose bytes ROS 2
            cannot read. If a message gives several `Readings`, only the first has it.
    """

    topic: str = ""
    data: Any = None


def bag_topics(fleet: Fleet, path: Path) -> dict[str, str]:
    """The ROS 2 type of each of the bag's topics that an input reads.

    A ROS 1 type often has another name in ROS 2, so for a ROS 1 bag the input's `type` is used.
    """
    adapters, bag = Adapters(fleet), BagReader(path)
    next(bag.messages(lambda _: False), None)  # reads no messages, but fills `bag.channels`
    topics: dict[str, str] = {}
    for channel in bag.channels:
        for source in (adapter.source for adapter in adapters.for_topic(channel.topic)):
            ported = channel.encoding == ROS1 and source.type is not None
            topics.setdefault(channel.topic, source.message_type if ported else channel.type)
    return topics


def static_messages(path: Path) -> Iterator[tuple[str, Any]]:
    """The topic and the decoded content of each readable message of static transforms."""
    decoders = Decoders(path)
    for channel, _, data in BagReader(path).messages(_is_static):
        with contextlib.suppress(LbekfError):  # `read_bag` reports it.
            yield channel.topic, decoders.of(channel).decode(data)


def _is_static(channel: Channel) -> bool:
    return namespace_of(channel.topic) is not None


def read_bag(fleet: Fleet, path: Path, observer: Observer, alone: bool = True) -> Iterator[Entry]:
    """The readings on the fleet file's input topics. Each arrives when it was recorded.

    Args:
        alone: whether this bag is the whole log. If so, and its stamps are on another clock than
            the recorder's, arrivals are moved to the stamps' clock. Several logs stay on the
            recorders' clock, which is the only one that they share.
    """
    bag, decoders = BagReader(path), Decoders(path)
    statics = StaticTransforms()
    for_topic = functools.cache(Adapters(fleet, statics=statics).for_topic)
    clock = BagClock(fleet.timing)
    topics_seen: set[str] = set()

    def stamp_of(one: Message) -> float:
        sources = [adapter.source for adapter in for_topic(one.channel.topic)]
        if any(source.kind not in _UNTIMED and source.stamp == "header" for source in sources):
            decoder = decoders.of(one.channel)
            with contextlib.suppress(LbekfError):  # The main loop counts this message.
                return header_stamp(decoder.decode(one.data))
        return math.nan

    def of_inputs() -> Iterator[Message]:
        """Sorting takes all of these first, so the static transforms hold from the start."""
        for one in bag.messages(lambda c: _is_static(c) or bool(for_topic(c.topic))):
            if not _is_static(one.channel):
                yield one
                continue
            try:
                statics.add(one.channel.topic, decoders.of(one.channel).decode(one.data))
            except LbekfError as error:
                observer.refuse("malformed transform", 0, f"{one.channel.topic}: {error}")

    messages = in_time_order(of_inputs(), observer.bar)
    if alone:
        messages = clock.estimate_offset(messages, stamp_of)
    for channel, nanoseconds, data in messages:
        if not topics_seen:  # At the first message, sorting has already read the whole bag.
            for problem in bag.problems:
                observer.refuse("damaged bag", 0, f"{problem}; all that can be read is used")
            if clock.offset:
                observer.refuse("another clock", 0, _OTHER_CLOCK.format(clock.offset))
        topic, decoder = channel.topic, decoders.of(channel)
        topics_seen.add(topic)
        try:
            message = decoder.decode(data)
            arrival = clock.arrival(nanoseconds / 1e9, header_stamp(message))
            found = [r for adapter in for_topic(topic) for r in adapter.read(message, arrival)]
        except LbekfError as error:
            observer.refuse_message(topic, error)
            continue
        original = message if channel.encoding == ROS1 else data
        for readings in found:
            fields = vars(readings) | {"stamp": _stamp(readings, arrival, fleet)}
            yield arrival, BaggedReadings(**fields, topic=topic, data=original)
            original = None
    if not topics_seen:
        listed = ", ".join(sorted({channel.topic for channel in bag.channels})[:12]) or "none"
        text = f"{path} has no message for the fleet file's inputs; its topics: {listed}"
        raise LbekfError(" ".join("; ".join([text, *bag.problems[:1]]).splitlines()))
    heard = {adapter.source.topic for topic in topics_seen for adapter in for_topic(topic)}
    observer.report_silent_inputs(fleet, heard, "the bag")


def _stamp(readings: Readings, arrival: float, fleet: Fleet) -> Any:
    """The readings' stamps, with the arrival in place of any truth stamp that is far from it.

    Motion capture often has its own clock. The Localizer corrects the stamps of other kinds.
    """
    if readings.kind != "truth":
        return readings.stamp
    stamp = np.asarray(readings.stamp, dtype=float)
    plausible = np.abs(stamp - arrival) < fleet.timing.clock_tolerance_s
    return np.where(plausible, stamp, arrival)
