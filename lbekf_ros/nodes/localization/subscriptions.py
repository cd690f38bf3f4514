"""The node's subscriptions: which topics to read, as they appear, and which have gone silent."""

import importlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from rclpy.type_support import check_for_type_support

from lbekf_ros.arrays import Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.fleet.readings import STANDING_KINDS
from lbekf_ros.messages.adapters import Adapters, Decoder
from lbekf_ros.messages.field_paths import ShapeError
from lbekf_ros.nodes.common.runtime import one_line
from lbekf_ros.nodes.localization.input_topic import InputTopic, Sink
from lbekf_ros.nodes.localization.polling import PollingNode
from lbekf_ros.nodes.localization.static_listener import static_listener

MOST_TOPICS = 5000
_MOST_AT_START = 500  # A longer roster's topics are subscribed to as they appear.
_MOST_AT_ONCE = 200  # new subscriptions, or topics to check, between two steps
_SHORTEST_SILENCE_S = 3.0  # GPS at 1 Hz is not silent.
_PLACE = Input(kind="place", topic="/{robot}/initialpose", stamp="arrival", reliable=True)


class Subscriptions:
    """Every topic that the fleet file's `inputs` fit, and each robot's `initialpose`."""

    def __init__(self, node: PollingNode, fleet: Fleet, sink: Sink) -> None:
        self._node, self._fleet, self._sink = node, fleet, sink
        more = [] if any(source.topic == _PLACE.topic for source in fleet.inputs) else [_PLACE]
        self._statics = static_listener(node)
        self._adapters = Adapters(fleet, self._absolute, more, self._statics.transforms)
        used = [decoder for decoder in self._adapters.decoders if decoder.source.kind != "truth"]
        self._types = {decoder.source.message_type: _checked_type(decoder) for decoder in used}
        self.topics: dict[str, InputTopic] = {}  # by the name that was asked for
        self.polled: list[InputTopic] = []
        self._unchecked: list[InputTopic] = []  # whose publishers are next to be looked at
        self._ignored: set[str] = set()
        self._heard: dict[str, tuple[int, float]] = {}  # a count of messages, and since when
        self._began: float | None = None

        self._expected: dict[int | None, list[tuple[str, Input]]] = defaultdict(list)
        expected = [entry for entry in self._adapters.expected() if entry[1].kind != "truth"]
        few = sum(source is not _PLACE for _, source, _ in expected) <= _MOST_AT_START
        for name, source, slot in expected:
            if source.kind != "place":
                self._expected[slot].append((name, source))
            is_literal = not patterns.placeholders(source.topic)
            if is_literal or (few and source is not _PLACE and patterns.is_topic(name)):
                self._subscribe(name)
        for source in (decoder.source for decoder in used):
            name = self._remapped(self._absolute(source.topic))
            node.get_logger().info(f"reading {source.kind} from {name} ({source.message_type})")

    def add(self, topic: InputTopic) -> None:
        """Include a topic in the polling, the QoS checks and the diagnostics."""
        self.topics[topic.requested_name] = topic
        if topic.is_polled:
            self.polled.append(topic)

    def discover(self) -> None:
        """Look through the ROS graph for new topics, and for publishers that cannot reach us."""
        graph = dict(self._node.get_topic_names_and_types())
        self._statics.discover(graph, self._fleet.roster)
        self._subscribe_to_new(graph)
        self._check_qos()
        self._check_types(graph)

    def _subscribe_to_new(self, graph: Mapping[str, list[str]]) -> None:
        self._ignored &= graph.keys()
        room = min(len(self.topics) + _MOST_AT_ONCE, MOST_TOPICS)
        for name in graph.keys() - self.topics.keys() - self._ignored:
            if len(self.topics) >= room:
                break
            try:
                self._subscribe(name)
            except LbekfError as error:
                self._ignored.add(name)
                self._node.get_logger().warning(str(error))
        if len(self.topics) >= MOST_TOPICS:
            text = f"reading only the first {MOST_TOPICS} topics; use fleet tables for more"
            self._node.get_logger().warning(text, once=True)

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
        adapters = [a for a in self._adapters.for_topic(name) if a.source.kind != "truth"]
        if not adapters:
            self._ignored.add(name)
            return
        try:
            message_type = self._types[adapters[0].source.message_type]
            self.add(InputTopic(self._node, name, message_type, adapters, self._sink))
        except Exception as error:  # rclpy has no common base for what the middleware refuses.
            raise LbekfError(f"cannot subscribe to {name}: {one_line(error)[:300]}") from error

    def _remapped(self, name: str) -> str:
        return self.topics[name].name if name in self.topics else name

    def _absolute(self, pattern: str) -> str:
        if pattern.startswith("~"):
            return f"{self._node.get_fully_qualified_name()}{pattern[1:]}"
        if pattern.startswith("/"):
            return pattern
        return f"{self._node.get_namespace().rstrip('/')}/{pattern}"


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
