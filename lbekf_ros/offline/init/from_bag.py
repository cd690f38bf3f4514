"""A draft from a bag."""

import logging
from pathlib import Path

from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.init.draft import Draft
from lbekf_ros.offline.init.from_topics import draft_from_topics
from lbekf_ros.offline.init.inventory import Topic
from lbekf_ros.offline.logs.bags.storage.reader import BagReader
from lbekf_ros.offline.logs.bags.storage.stored_messages import Channel
from lbekf_ros.offline.logs.bags.type_definitions import Decoders

_LOGGER = logging.getLogger(__name__)


def draft_from_bag(path: Path) -> Draft:
    """Reads the whole bag, since a radio may come into reach at any time."""
    bag, decoders = BagReader(path), Decoders(path)
    topics: dict[tuple[str, str], Topic] = {}

    def topic_of(channel: Channel) -> Topic:
        if (key := (channel.topic, channel.type)) not in topics:
            topics[key] = Topic(*key)
        return topics[key]

    messages = bag.messages(lambda channel: topic_of(channel).is_open)
    for channel, _, data in tqdm(messages, desc="init", unit="", unit_scale=True, disable=None):
        if not (topic := topic_of(channel)).is_open:
            continue
        try:
            decoder = decoders.of(channel)
        except LbekfError as error:
            topic.give_up(str(error).replace(str(path), path.name))
            continue
        try:
            topic.add(decoder.decode(data))
        except LbekfError as error:
            topic.refuse(str(error))
    for problem in bag.problems:
        _LOGGER.warning("%s; all that can be read is used", problem)
    return draft_from_topics(topics.values(), path.resolve().name)
