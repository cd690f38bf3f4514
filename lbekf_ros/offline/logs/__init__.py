"""Recorded logs, as streams of readings in the order of their arrival.

    recording.py        `Recording`: detects each path's format, and merges the readers' output
    reading_streams.py  what readers share: their types, batching, outlier removal
    sorting.py          the sort by time, through a temporary file
    vocabulary.py       the words that name a time, a range, a peer; `init` guesses by them too
    bags/               ROS 1 and ROS 2 bags
    csv/                CSV logs, on top of the general table reader in `tabular/`
    mrclam.py           the UTIAS MRCLAM data set
    truth.py            interpolation of the ground truth, for scoring

To add a format, write a module here and give it a branch in `Recording._open`. `mrclam.py` is the
smallest example. The module provides two functions:

1. A cheap test of whether a path is in this format, such as `mrclam_files`.
2. A reader, `(fleet, path, observer) -> Iterator[Entry]`, such as `read_mrclam`. It must
   - yield `(arrival, Readings)` in order of arrival, in seconds and SI units. The simplest way is
     to generate a `Record` for each reading, in any order, and pass them to `sorted_entries`;
   - use memory that does not grow with the log;
   - report every reading that it drops to `observer.refuse`, with the cause;
   - raise `LbekfError`, naming the file, if the log cannot be used at all.

`Recording` removes outlying times and derives starting poses from the truth, for every format.
"""
