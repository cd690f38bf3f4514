"""`lbekf init LOG`: detects the log's format, and writes a fleet file for it."""

from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.init.draft import refuse_to_overwrite, write
from lbekf_ros.offline.init.from_bag import draft_from_bag
from lbekf_ros.offline.init.from_csv import draft_from_csv
from lbekf_ros.offline.logs.bags.storage.parts import bag_parts
from lbekf_ros.offline.logs.mrclam import mrclam_files


def init(log: Path, out: Path) -> list[str]:
    """Write a first fleet file for a bag or a CSV log. Returns what to tell the user."""
    refuse_to_overwrite(out)
    try:
        log.stat()
        if log.is_dir() and mrclam_files(log):
            raise LbekfError(f"{log} is an MRCLAM run: its fleet file is config/mrclam.yaml")
        draft = draft_from_bag(log) if bag_parts(log) else draft_from_csv(log)
    except OSError as error:
        raise LbekfError(f"cannot read {log}: {error.strerror}") from error
    return write(draft, out)
