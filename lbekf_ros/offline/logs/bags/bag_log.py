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
from lbekf_ros.messages.adapters import Adapter, Adapters, header_stamp
from lbekf_ros.messages.stuck_drivers import REPEATED, RepeatedFrameError
from lbekf_ros.offline.logs.bags.stamp_offset import BagClock
from lbekf_ros.offline.logs.bags.storage.parts import bag_parts
from lbekf_ros.offline.logs.bags.storage.reader import BagReader
from lbekf_ros.offline.logs.bags.storage.sorting import in_time_order
from lbekf_ros.offline.logs.bags.storage.stored_messages import ROS1, Message
from lbekf_ros.offline.logs.bags.type_definitions import Decoders
from lbekf_ros.offline.logs.reading_streams import DemoNode, Entry

__all__ = ["BaggedReadings", "bag_parts", "bag_topics", "read_bag"]

_UNTIMED = (*STANDING_KINDS, "place", "truth")  # Their stamps say nothing of the robots' clock.
_OTHER_CLOCK = (
    "the bag's stamps are {:+.1f} s from its times of recording, as when it was recorded again; "
    "the stamps' clock is used"
)


@dataclasses.dataclass(frozen=True)
class BaggedReadings(Readings):
    """Readings with the message that they came in, if they are its first.

    Attributes:
        data: the message's CDR bytes. ROS 2 cannot read ROS 1's, so such a message is decoded.
    """

    topic: str = ""
    data: Any = None


def bag_topics(fleet: Fleet, path: Path) -> dict[str, str]:
    """The ROS 2 type of each of the bag's topics that an input reads.

    The port of a ROS 1 type often has another name, so there the input's `type` comes first.
    """
    adapters, bag = Adapters(fleet), BagReader(path)
    next(bag.messages(lambda _: False), None)
    topics: dict[str, str] = {}
    for channel in bag.channels:
        for source in (adapter.source for adapter in adapters.for_topic(channel.topic)):
            ported = channel.encoding == ROS1 and source.type is not None
            topics.setdefault(channel.topic, source.message_type if ported else channel.type)
    return topics


def read_bag(fleet: Fleet, path: Path, observer: DemoNode, alone: bool = True) -> Iterator[Entry]:
    """The readings on the fleet file's input topics. Each arrives when it was recorded.

    Args:
        alone: whether the log has no other part. Then it goes by its stamps' clock, if they have
            one that is not the recorder's. Several parts have only the recorders' in common.
    """
    adapters, bag, decoders = Adapters(fleet), BagReader(path), Decoders(path)
    readers: dict[str, list[Adapter]] = {}
    for_topic, clock = functools.cache(adapters.for_topic), BagClock(fleet.timing)

    def stamp_of(one: Message) -> float:
        sources = [adapter.source for adapter in for_topic(one.channel.topic)]
        if any(source.kind not in _UNTIMED and source.stamp == "header" for source in sources):
            decoder = decoders.of(one.channel)
            with contextlib.suppress(LbekfError):  # It is counted below.
                return header_stamp(decoder.decode(one.data))
        return math.nan

    wanted = bag.messages(lambda channel: bool(for_topic(channel.topic)))
    messages = in_time_order(wanted, observer.bar)
    for channel, nanoseconds, data in clock.judge(messages, stamp_of) if alone else messages:
        if not readers:  # Sorting has read the whole bag.
            for problem in bag.problems:
                observer.refuse("damaged bag", 0, f"{problem}; all that can be read is used")
            if clock.offset:
                observer.refuse("another clock", 0, _OTHER_CLOCK.format(clock.offset))
        topic, decoder = channel.topic, decoders.of(channel)
        readers[topic] = for_topic(topic)
        try:
            message = decoder.decode(data)
            arrival = clock.arrival(nanoseconds / 1e9, header_stamp(message))
            found = [r for adapter in readers[topic] for r in adapter.read(message, arrival)]
        except RepeatedFrameError:
            observer.refuse(REPEATED, 1, None)
            continue
        except LbekfError as error:
            observer.refuse("malformed message", 1, f"{topic}: {error}")
            continue
        for number, readings in enumerate(found):
            fields = vars(readings) | {"stamp": _stamp(readings, arrival, fleet)}
            original = None if number else message if channel.encoding == ROS1 else data
            yield arrival, BaggedReadings(**fields, topic=topic, data=original)
    if not readers:
        listed = ", ".join(sorted({channel.topic for channel in bag.channels})[:12]) or "none"
        text = f"{path} has no message for the fleet file's inputs; its topics: {listed}"
        raise LbekfError(" ".join("; ".join([text, *bag.problems[:1]]).splitlines()))
    heard = {adapter.source.topic for group in readers.values() for adapter in group}
    for source in fleet.inputs:
        if source.topic not in heard and source.kind not in (*STANDING_KINDS, "place"):
            observer.refuse("silent input", 0, f"the bag has nothing on {source.topic}")


def _stamp(readings: Readings, arrival: float, fleet: Fleet) -> Any:
    """Motion capture often has a clock of its own. The Localizer sees to the other kinds."""
    if readings.kind != "truth":
        return readings.stamp
    stamp = np.asarray(readings.stamp, dtype=float)
    sound = np.abs(stamp - arrival) < fleet.timing.clock_tolerance_s
    return np.where(sound, stamp, arrival)
