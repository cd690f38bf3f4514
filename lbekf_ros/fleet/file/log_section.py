"""The fleet file's section on how a log is read."""

from dataclasses import dataclass, fields

from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.io_sections import UNITS, check_unit
from lbekf_ros.fleet.file.schema import REQUIRED, key
from lbekf_ros.fleet.readings import KINDS

FILL_IN = "FILL IN"  # what `lbekf init` writes for a value that it cannot tell
TIME_UNITS = ("s", "ms", "us", "ns")
TIME_COLUMNS = ("t", "time", "stamp", "timestamp")
_OF_ANY_KIND = ("time_unit", "agent", "increments")


@dataclass(frozen=True, kw_only=True)
class CsvFormat:
    """What a CSV file does not say about itself."""

    kind: str | None = key(
        None, "For a CSV log without a `kind` column.", choices=(*KINDS, FILL_IN.lower())
    )
    columns: dict[str, str] = key({}, "The CSV log's own names for columns, such as `range: dist`.")
    header: tuple[str, ...] = key((), "A name for each column of a file that has no header.")
    first_cell: str | None = key(
        None, "Only the rows that begin with this are read, where each row begins with its kind."
    )
    peers: dict[str, str] = key(
        {}, "Each anchor's column, such as `a1: d0`, where the headings are not their names."
    )
    agent: str | None = key(
        None,
        "Whose readings these are, if no column says. By default the only robot's, or those of "
        "the robot in the file's name.",
    )
    to: str | None = key(None, "The other end of every link, if no column says.")
    topic: str | None = key(None, "The topic among `inputs` that `rostopic echo -p` saved.")
    unit: str | None = key(None, "Of a CSV log's values, if not SI.", choices=UNITS)
    units: dict[str, str] = key({}, "Of single columns, such as `yaw_rate: deg/s`.")
    time_unit: str | None = key(
        None,
        "Of a CSV log's times. Unix times and dates need none. The last two are times of day.",
        choices=(*TIME_UNITS, "hhmmss", "hhmmssmmm"),
    )
    increments: str | None = key(
        None,
        "Odometry is steps, along the axes of the robot's `body` or of its `odom` frame.",
        choices=("body", "odom"),
    )

    @property
    def unfilled(self) -> list[str]:
        """The keys that still say `FILL IN`."""
        names = (field.name for field in fields(CsvFormat))
        return [name for name in names if repr(FILL_IN) in repr(getattr(self, name)).upper()]


@dataclass(frozen=True, kw_only=True)
class LogFile(CsvFormat):
    """One file of a log of several. Keys that it leaves out are those of `log`."""

    path: str = key(REQUIRED, "Within the log's folder. May hold `*`, and `{robot}` or `{id}`.")

    def __post_init__(self) -> None:
        patterns.check("path", self.path, ["robot", "id"], topic=False)


@dataclass(frozen=True, kw_only=True)
class Log(CsvFormat):
    """How `lbekf replay` reads a log. Bags are read by `inputs`."""

    files: tuple[LogFile, ...] = key((), "The CSV files of a log that has several.")
    truth: str | None = key(None, "A CSV file of true positions beside the log, for scoring.")
    truth_columns: dict[str, str] = key({}, "That file's own names for columns.")
    depth_scale: float | None = key(
        None,
        "MRCLAM: its ranges are camera depths, `depth_scale` d cos(bearing) + `depth_offset_m`.",
        low=0.1,
        high=10,
    )
    depth_offset_m: float = key(0.0, "See `depth_scale`.", low=-10, high=10)

    def __post_init__(self) -> None:
        for one in (self, *map(self.format_of, self.files)):
            check_unit(one.unit, one.kind)

    def format_of(self, file: CsvFormat) -> CsvFormat:
        """A file's keys, with those that it leaves out taken from this section.

        A file of another `kind` inherits only the keys and columns that do not depend on the kind.
        """
        same_kind = self.kind is None or file.kind in (None, self.kind)
        values = {}
        for name in (field.name for field in fields(CsvFormat)):
            own = getattr(file, name)
            inherits = not own and (same_kind or name in _OF_ANY_KIND)
            values[name] = getattr(self, name) if inherits else own
        times = {k: v for k, v in self.columns.items() if k.lower() in TIME_COLUMNS}
        values["columns"] = (self.columns if same_kind else times) | file.columns
        return CsvFormat(**values)
