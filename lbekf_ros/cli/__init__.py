"""The `lbekf` command. `arguments` declares the subcommands, and `commands` runs them."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from lbekf_ros.cli.arguments import add_subcommands
from lbekf_ros.errors import LbekfError
from lbekf_ros.resources import version


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status. A fault is one line on standard error."""
    logging.basicConfig(format="warning: %(message)s")
    # As an exception, SIGTERM runs the clean-up that Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        options = _parser().parse_args(arguments)
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A second Ctrl-C must be quiet too.
        return 128 + signal.SIGINT
    except BrokenPipeError:  # As in `lbekf check fleet.yaml | head -1`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (LbekfError, OSError, MemoryError, ModuleNotFoundError) as error:
        one_line = " ".join(str(error).split())
        print("error:", one_line or "out of memory", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)


class _Parser(argparse.ArgumentParser):
    """Reports a usage error in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {' '.join(message.split())} (see `{self.prog} --help`)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lbekf", description="Localize a robot fleet with the L-banded EKF.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version()}")
    add_subcommands(parser)
    return parser
