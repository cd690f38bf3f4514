"""The sensors' mounts, from the static transforms that were seen."""

from collections.abc import Iterable, Iterator

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.log_section import FILL_IN
from lbekf_ros.fleet.readings import MOUNT_KEYS, Mount
from lbekf_ros.messages.frames import Frames
from lbekf_ros.messages.static_transforms import StaticTransforms
from lbekf_ros.offline.init.input_patterns import TopicInput
from lbekf_ros.offline.init.robots_and_anchors import Member, Members

_FROM_TF = "The mounts are those of /tf_static. Delete one to have it follow that topic."
_LOOSE = (
    f"{FILL_IN}: `outputs.base_frame`. Its sensors' frames are in /tf_static, but do not lead to "
    "`base_link`."
)


def take_mounts(
    members: Members, uses: Iterable[TopicInput], fleet: Fleet, statics: StaticTransforms
) -> None:
    """Give the robots and radios of `fleet`, a draft without mounts, those that the node finds."""
    frames, roster = Frames(fleet, statics), fleet.roster
    for key, agent, frame in _sensors(uses):
        _, mount, loose = frames.attachment(agent, frame)
        if not (mount or loose):
            continue
        robot = members.robots[roster.names[roster.owner[roster.devices.find(agent)]]]
        radios = [radio for radio, (on, _) in members.radios.items() if on == robot.name]
        if mount is None:
            robot.add_note(_LOOSE)
            continue
        if key == "antenna_m" and len(radios) > 1 and agent in radios:
            members.antennas.setdefault(agent, _rounded(mount.place_m))
        else:
            _write(robot, key, mount)
        robot.add_note(_FROM_TF)


def _sensors(uses: Iterable[TopicInput]) -> Iterator[tuple[str, str, str]]:
    """The key of each sensor's mount, its robot or radio, and its frame."""
    for use in uses:
        if use.active and use.kind in MOUNT_KEYS and use.fields.get("to") != "header.frame_id":
            owner = use.radios.get("from") or (use.robot.name if use.robot else "")
            named = "from" in use.fields or use.topic.is_table
            for sender, frame in sorted(use.topic.frames):
                yield MOUNT_KEYS[use.kind], (named and sender) or owner, frame


def _write(robot: Member, key: str, mount: Mount) -> None:
    if key == "imu_m" and key not in robot.keys:  # In place of a guess from gravity.
        robot.keys["imu_mount_rad"] = _rounded(mount.angles_rad)
        robot.notes = [note for note in robot.notes if "`imu_mount_rad`" not in note]
    robot.keys.setdefault(key, _rounded(mount.place_m))


def _rounded(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(round(number, 4) or 0 for number in numbers)
