"""`lbekf replay`: a log through the `Localizer`, and the files that it leaves."""

from lbekf_ros.offline.replay.command import replay

__all__ = ["replay"]
