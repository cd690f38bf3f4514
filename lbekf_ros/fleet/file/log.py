"""The fleet file's section on how a log is read."""

from dataclasses import dataclass

from lbekf_ros.fleet.file.schema import key
from lbekf_ros.fleet.file.wiring import UNITS, check_unit
from lbekf_ros.fleet.readings import KINDS


@dataclass(frozen=True, kw_only=True)
class Log:
    """How `lbekf replay` reads a log. Bags are read by `inputs`."""

    kind: str | None = key(None, "For a CSV log without a `kind` column.", choices=KINDS)
    columns: dict[str, str] = key({}, "The CSV log's own names for columns, such as `range: dist`.")
    unit: str | None = key(None, "Of a CSV log's values, if not SI.", choices=UNITS)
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
        check_unit(self.unit, self.kind)
