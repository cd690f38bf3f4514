"""Which column of a CSV log holds what, by the names that people and their tools give them.

"Our" columns are the names in `KNOWN`, which the readers use. A "heading" is a file's own name.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.file.log_section import TIME_COLUMNS
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.kinds import id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS, VERTICAL_COLUMNS, variance_columns
from lbekf_ros.offline.logs import vocabulary as named
from lbekf_ros.offline.logs.tabular.table_header import Header, heading
from lbekf_ros.offline.logs.tabular.units import factor, split_unit
from lbekf_ros.offline.logs.vocabulary import any_of

QUATERNION = ("qx", "qy", "qz", "qw")
INCREMENTS = ("dx", "dy", "dz", "dyaw")
VALUES = {kind: (*COLUMNS[kind], *variance_columns(kind)) for kind in KINDS}
KNOWN = (
    *(*TIME_COLUMNS, "nanosec", "arrival", "kind"),
    *dict.fromkeys(name for kind in KINDS for name in id_columns(kind)),
    *dict.fromkeys(name for names in VALUES.values() for name in names),
    *QUATERNION,
    *INCREMENTS,
)
# The columns that only one kind of reading has.
KIND_BY_COLUMN = {
    "range": "range",
    "minus": "tdoa",
    "azimuth": "bearing",
    "power": "signal",
    "vx": "twist",
    "latitude": "gps",
    "height": "height",
    "wx": "imu",
}

_RATE = any_of(named.GYRO | {"angular_velocity", "omega"})
# Headings that can mean only one of ours. They count where the file lacks our own name.
_ALIASES = {
    "t": any_of(named.RECEIPT_TIME)
    + r"|date_?time|time_stamp|(unix|epoch)_?time|(.*[./_])?header[./_]stamp",
    **{
        f"q{a}": rf"(.*[./_])?(q|quat|quaternion|orientation|ori|rotation)[./_]?{a}" for a in "xyzw"
    },
    **{a: rf"(.*[./_])?(position|pos)[./_]{a}|[tp]{a}" for a in "xyz"},
    **{f"d{a}": rf"(d|delta)_?{a}" for a in "xyz"},
    "dyaw": rf"(d|delta)_?(yaw|{any_of(named.YAW_STEMS)})",
    **{f"a{a}": rf"((.*[./_])?{any_of(named.ACCELEROMETER)}|a|a_rs_s)[./_]?{a}" for a in "xyz"},
    **{f"w{a}": rf"((.*[./_])?{_RATE}|[gw]|w_rs_s)[./_]?{a}" for a in "xyz"},
}
# Headings that may mean one of ours. They are only ever suggested.
_LIKELY = {
    "t": rf".*{any_of(named.TIME_STEMS)}.*|ts|[mun]s",
    "agent": rf"({any_of(named.AGENT)}_?(id|name)?|name|id)",
    "to": rf".*{any_of(named.PEER_STEMS)}.*|id",
    "range": rf".*{any_of(named.RANGE_STEMS)}.*|{any_of(named.RANGE_LETTERS)}",
    "minus": rf".*({any_of(named.PEER_STEMS)}|ref|base|master).*|id_?[ab12]",
    "difference": rf".*{any_of(named.DIFFERENCE_STEMS)}.*",
    **{f"a{a}": rf".*acc.*{a}.*|{a}_?acc.*" for a in "xyz"},
    **{f"w{a}": rf".*(gyr|ang).*{a}.*|{a}_?gyr.*|w{a}.*" for a in "xyz"},
    "dx": r".*(dist|step|delta).*|ds",
    "vx": rf"(v|{any_of(named.VELOCITY)}|speed|linear(_vel\w*)?)(_?[\[(].*|_\w?m_?p?s)?",
    "yaw_rate": r"(w|wz|omega|angular(_vel\w*)?|gyro_?z|turn_rate)(_?[\[(].*|_(rad|deg)\w*)?",
    "latitude": r".*lat.*",
    "longitude": r".*(lon|lng).*",
    "yaw": rf".*({any_of(named.YAW_STEMS)}|psi).*",
}
_SECONDS = re.compile(r"(|.*[./_])(?:s|secs?|seconds)")
_SUBSECONDS = r"(?:ns|nsecs?|nanos|nanosecs?|nanoseconds|usecs?|microseconds|msecs?|milliseconds)"
_LINK_WORDS = {
    "range": any_of(named.RANGE | named.RANGE_LETTERS),
    "signal": any_of(named.SIGNAL),
    "bearing": any_of(named.BEARING),
}
_OPTIONAL = ("vy", "altitude", "roll", "pitch")
_KINDS_WITH_OPTIONAL_YAW = ("start", "place", "truth")


def check_names(names: Iterable[str]) -> None:
    """Refuse the keys of `columns` or `units` that name no column of ours."""
    for name in names:
        if name.lower() not in KNOWN:
            raise LbekfError(f"the fleet file's log section: {unknown('column', name, KNOWN)}")


def is_known(name: str) -> bool:
    """Whether a heading is one that logs have."""
    stem = split_unit(name)[0]
    return (
        name in KNOWN
        or stem in KNOWN
        or name.startswith(("field.", "/"))
        or name in named.RECEIPT_TIME
        or bool(_SECONDS.fullmatch(name))
    )


def find_columns(header: Header, own: Mapping[str, str]) -> dict[str, str]:
    """The heading of each of our columns that the file has. Times are under `t`.

    Args:
        own: the file's own names, which are returned whether it has them or not.
    """
    found = {ours.lower(): heading(theirs) for ours, theirs in own.items()}
    free = [name for name in header.names if name not in found.values()]
    stated = {ours: found.pop(ours) for ours in TIME_COLUMNS if ours in found}
    if stated:
        found["t"] = next(iter(stated.values()))

    def take(ours: str, names: Sequence[str]) -> None:
        ours = "t" if ours in TIME_COLUMNS else ours
        if names and ours not in found:
            found[ours] = names[0]
            free.remove(names[0])

    # Exact names come first. `nanosec` counts only beside a column of seconds.
    for ours in KNOWN:
        if ours != "nanosec" and ours in free:
            take(ours, [ours])
    # A time in two columns, such as `stamp.sec` and `stamp.nanosec`.
    for name in [found["t"]] if "t" in found else list(free):
        if seconds := _SECONDS.fullmatch(name):
            parts = [
                other for other in free if re.fullmatch(re.escape(seconds[1]) + _SUBSECONDS, other)
            ]
            if parts and "nanosec" not in found:
                take("t", [name])
                take("nanosec", parts)
    if "t" in found:
        take("nanosec", [name for name in free if re.fullmatch("nsecs?|nanosecs?", name)])
    # Our names with a unit, such as `range_mm`.
    stems = {name: split_unit(name.lstrip("#_") if "#" in name else name) for name in free}
    for ours in KNOWN:
        take(ours, [n for n in free if stems[n][0] == ours and _unit_fits(ours, stems[n][1])])
    # Aliases, where only one heading fits. A plain `x` is not combined with an alias of y or z.
    had_x = "x" in found
    for ours, pattern in _ALIASES.items():
        names = [
            n for n in free if re.fullmatch(pattern, stems[n][0]) and _unit_fits(ours, stems[n][1])
        ]
        if len(names) == 1 and not (had_x and ours in ("y", "z")):
            take(ours, names)
    # Without the rest of an IMU, `wz` or `gyro_z` is more likely a twist's yaw rate.
    if not (found.keys() & {"ax", "ay", "az"} and found.keys() & {"wx", "wy"}):
        for ours in {"wx", "wy", "wz"} - {name.lower() for name in own}:
            found.pop(ours, None)
    return found


def find_peers(
    names: Iterable[str], kind: str, find_peer: Callable[[str], str | None] | None
) -> dict[str, str]:
    """The heading for each anchor in a file with a column for each: `a1`, or `range_a1`."""
    words = _LINK_WORDS.get(kind)
    if words is None:
        return {}
    peers: dict[str, str] = {}
    for name in filter(None, names):
        stem, unit = split_unit(name)
        short = re.sub(rf"^({words})(_to)?[._/]|[._/]({words})$", "", stem)
        options = [name, short] if _unit_fits(COLUMNS[kind][0], unit) else [name]
        if find_peer is None:
            peers.setdefault(options[-1] or name, name)
        elif (peer := next(filter(None, map(find_peer, options)), None)) is not None:
            peers.setdefault(peer, name)
    return peers


def needed_columns(kind: str, model: Model) -> list[str]:
    """The values that a reading cannot do without."""
    optional = list(_OPTIONAL)
    if model.dimension != 3:
        optional += VERTICAL_COLUMNS
    if kind in _KINDS_WITH_OPTIONAL_YAW or (kind != "heading" and YAW not in model):
        optional += ["yaw", "yaw_rate"]
    return [name for name in COLUMNS[kind] if name not in optional]


def likely(ours: str, names: Iterable[str]) -> list[str]:
    """The headings that might be one of our columns."""
    pattern = _LIKELY.get("agent" if ours == "from" else ours, f".*{ours}.*")
    return [name for name in names if re.fullmatch(pattern, name.removeprefix("field."))]


def columns_hint(missing: Sequence[str], unread: Sequence[str], key: str = "columns") -> str:
    """The fleet file's key that would name these columns, with a guess at each."""
    guesses: dict[str, str] = {}
    for ours in sorted(missing, key=lambda name: name != "to"):  # `id` is more often the anchor's
        names = likely(ours, [name for name in unread if name not in guesses.values()])
        guesses[ours] = names[0] if names else "COLUMN"
    quoted = {o: n if re.fullmatch(r"[\w./]+", n) else f'"{n}"' for o, n in guesses.items()}
    return f"{key}: {{{', '.join(f'{ours}: {quoted[ours]}' for ours in missing)}}}"


def _unit_fits(column: str, unit: str) -> bool:
    return not unit or factor(column, unit) is not None
