"""Parts of the real recordings."""

from lbekf_ros.fleet.file.text import read_lines


def start_of_mrclam(datasets, folder, seconds):
    """A run that has the first seconds of run 6."""
    (log := folder / "run").mkdir()
    for path in (datasets / "mrclam/run6").glob("*.dat*"):
        lines = [line for line in read_lines(path) if not line.startswith("#")]
        early = [line for line in lines if float(line.split()[0]) < 1248444187 + seconds]
        (log / path.name.removesuffix(".gz")).write_text("".join(early))
    return log
