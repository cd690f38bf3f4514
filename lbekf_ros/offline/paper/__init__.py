"""The experiments of Khan, Hwang and Goppert's paper, behind `lbekf reproduce`."""

from lbekf_ros.offline.paper.command import reproduce

__all__ = ["reproduce"]
