"""The node's subscriptions: which topics to read, as they appear, and which have gone silent."""

import importlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from rclpy.type_support import check_for_type_support

from lbekf_ros.arrays import Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.fleet.readings import STANDING_KINDS
from lbekf_ros.messages.adapters import Adapter, Adapters, Decoder
from lbekf_ros.messages.field_paths import ShapeError
from lbekf_ros.nodes.common.runtime import one_line
from lbekf_ros.nodes.localization.input_topic import InputTopic, Sink
from lbekf_ros.nodes.localization.polling import PollingNode
from lbekf_ros.nodes.localization.static_listener import StaticListener

MOST_TOPICS = 5000
_MOST_AT_START = 500  # A longer roster's topics are subscribed to as they appear.
_MOST_AT_ONCE = 200  # new subscriptions, or topics to check, between two steps
_SHORTEST_SILENCE_S = 3.0  # GPS at 1 Hz is not silent.
_PLACE = Input(kind="place", topic="/{robot}/initialpose", stamp="arrival", reliable=True)


class Routes(NamedTuple):
    """A fleet file's inputs, checked against the message types that are installed."""

    fleet: Fleet
    adapters: Adapters
    types: dict[str, Any]  # by name


class Subscriptions:
    """Every topic that the fleet file's `inputs` fit, and each robot's `initialpose`."""

    def __init__(self, node: PollingNode, fleet: Fleet, sink: Sink) -> None:
        self._node, self._sink, self._statics = node, sink, StaticListener(node)
        self.topics: dict[str, InputTopic] = {}  # by the name that was asked for
        self.polled: list[InputTopic] = []
        self._routed: set[str] = set()  # those of them that the fleet file asks for
        self._retired: list[Any] = []  # subscriptions to destroy
        self._heard: dict[str, tuple[int, float]] = {}  # a count of messages, and since when
        self._take(self.routes_of(fleet))
        for name in self._wanted_at_once():
            self._subscribe(name)
        for source in (decoder.source for decoder in _used(self._adapters)):
            name = self._remapped(self._absolute(source.topic))
            node.get_logger().info(f"reading {source.kind} from {name} ({source.message_type})")

    def routes_of(self, fleet: Fleet) -> Routes:
        """Check a fleet's inputs, and change nothing."""
        more = [] if any(source.topic == _PLACE.topic for source in fleet.inputs) else [_PLACE]
        adapters = Adapters(fleet, self._absolute, more, self._statics.transforms)
        types = {decoder.source.message_type: _checked_type(decoder) for decoder in _used(adapters)}
        return Routes(fleet, adapters, types)

    def read(self, routes: Routes) -> None:
        """Go on with other inputs. A topic that stays is not subscribed to anew, and loses nothing.

        One whose type or QoS has changed is left to `discover`, which first ends the old one.
        """
        self._take(routes)
        ended = {n for n in self._routed if not self.topics[n].reroute(self._adapters_for(n))}
        for name in ended:
            self._retired += self.topics.pop(name).retire()
            self._heard.pop(name, None)
        self._routed -= ended
        self.polled = [topic for topic in self.topics.values() if topic.is_polled]
        self._try_to_subscribe(name for name in self._wanted_at_once() if name not in ended)
        if self._node.executor is not None:
            self._node.executor.wake()

    def _take(self, routes: Routes) -> None:
        self._fleet, self._adapters, self._types = routes
        self._unchecked: list[InputTopic] = []  # whose publishers are next to be looked at
        self._ignored: set[str] = set()
        self._began: float | None = None
        self._expected: dict[int | None, list[tuple[str, Input]]] = defaultdict(list)
        for name, source, slot in self._adapters.expected():
            if source.kind not in ("place", "truth"):
                self._expected[slot].append((name, source))

    def _wanted_at_once(self) -> Iterator[str]:
        expected = [entry[:2] for entry in self._adapters.expected() if entry[1] is not _PLACE]
        few = sum(source.kind != "truth" for _, source in expected) <= _MOST_AT_START
        for name, source in expected:
            if not patterns.placeholders(source.topic) or (few and patterns.is_topic(name)):
                yield name

    def add(self, topic: InputTopic) -> None:
        """Include a topic in the polling, the QoS checks and the diagnostics."""
        self.topics[topic.requested_name] = topic
        if topic.is_polled:
            self.polled.append(topic)

    def discover(self) -> None:
        """Look through the ROS graph for new topics, and for publishers that cannot reach us."""
        while self._retired:
            self._node.polled.discard(subscription := self._retired.pop())
            self._node.destroy_subscription(subscription)
        graph = dict(self._node.get_topic_names_and_types())
        self._statics.discover(graph, self._fleet.roster)
        self._subscribe_to_new(graph)
        self._check_qos()
        self._check_types(graph)

    def _subscribe_to_new(self, graph: Mapping[str, list[str]]) -> None:
        self._ignored &= graph.keys()
        room = min(len(self.topics) + _MOST_AT_ONCE, MOST_TOPICS)
        new = graph.keys() - self.topics.keys() - self._ignored
        self._try_to_subscribe(takewhile(lambda _: len(self.topics) < room, new))
        if len(self.topics) >= MOST_TOPICS:
            text = f"reading only the first {MOST_TOPICS} topics; use fleet tables for more"
            self._node.get_logger().warning(text, once=True)

    def _try_to_subscribe(self, names: Iterable[str]) -> None:
        for name in names:
            try:
                self._subscribe(name)
            except LbekfError as error:
                self._ignored.add(name)
                self._node.get_logger().warning(str(error))

    def _check_qos(self) -> None:
        """Check the publishers of the next few topics, going round all of them in turn."""
        if not self._unchecked:
            self._unchecked = [topic for topic in self.topics.values() if topic.has_strict_qos]
        for _ in range(min(len(self._unchecked), _MOST_AT_ONCE)):
            self._unchecked.pop().relax_qos()

    def _check_types(self, graph: Mapping[str, list[str]]) -> None:
        for topic in self.topics.values():
            if topic.received:
                continue
            wanted = topic.source.message_type
            if others := set(graph.get(topic.name, ())) - {wanted}:
                topic.report_problem(
                    f"its type is {min(others)}, not {wanted}; set `type` to match"
                )

    def silent(self, now: float, present: Ints) -> list[str]:
        """The topics that should have been heard lately, given the ids of the `present` robots."""
        self._began = now if self._began is None else min(self._began, now)
        timeout_s = max(self._fleet.timing.stale_after_s, _SHORTEST_SILENCE_S)
        if now - self._began < timeout_s:
            return []
        active, active_sources = set(), set()
        for name, topic in self.topics.items():
            count, since = self._heard.get(name, (0, -np.inf))
            if count != topic.received or since > now:
                count, since = topic.received, now
                self._heard[name] = count, since
            if now - since < timeout_s or (count and topic.source.kind in STANDING_KINDS):
                active.add(name)
                active_sources |= {id(adapter.source) for adapter in topic.adapters}

        roster = self._fleet.roster
        needed = ~roster.optional
        needed[roster.slots.find_all(present)] = True
        silent = []
        for slot in [None, *np.flatnonzero(needed).tolist()]:
            for name, source in self._expected.get(slot, ()):
                # Radios drift in and out of reach, so a pattern of them is silent only as a whole.
                is_active = id(source) in active_sources if "{" in name else name in active
                if not is_active:
                    silent.append(self._remapped(name))
        return list(dict.fromkeys(silent))

    def _subscribe(self, name: str) -> None:
        if name in self.topics:
            return
        if not (adapters := self._adapters_for(name)):
            self._ignored.add(name)
            return
        try:
            message_type = self._types[adapters[0].source.message_type]
            self.add(InputTopic(self._node, name, message_type, adapters, self._sink))
        except Exception as error:  # rclpy has no common base for what the middleware refuses.
            raise LbekfError(f"cannot subscribe to {name}: {one_line(error)[:300]}") from error
        self._routed.add(name)

    def _adapters_for(self, name: str) -> list[Adapter]:
        return [a for a in self._adapters.for_topic(name) if a.source.kind != "truth"]

    def _remapped(self, name: str) -> str:
        return self.topics[name].name if name in self.topics else name

    def _absolute(self, pattern: str) -> str:
        if pattern.startswith("~"):
            return f"{self._node.get_fully_qualified_name()}{pattern[1:]}"
        if pattern.startswith("/"):
            return pattern
        return f"{self._node.get_namespace().rstrip('/')}/{pattern}"


def _used(adapters: Adapters) -> list[Decoder]:
    return [decoder for decoder in adapters.decoders if decoder.source.kind != "truth"]


def _checked_type(decoder: Decoder) -> Any:
    """The input's message class, which must have the fields that the input asks of it."""
    source = decoder.source
    package, _, name = source.message_type.split("/")
    try:
        message_type = getattr(importlib.import_module(f"{package}.msg"), name)
        check_for_type_support(message_type)
    except Exception as error:  # A broken package can raise anything.
        raise LbekfError(
            f"cannot import {source.message_type} for {source.topic} ({one_line(error)[:300]}); "
            "is its workspace built and sourced?"
        ) from error
    try:
        decoder.columns(message_type())
    except ShapeError as error:
        raise LbekfError(f"the {source.kind} input on {source.topic}: {error}") from None
    except LbekfError:
        pass  # A blank message's values may well be refused.
    return message_type
