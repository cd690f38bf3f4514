"""The files that recorders write, as serialized messages. Nothing here knows a fleet.

`rosbags` reads the ROS 2 files that were closed properly. It refuses all others, and keeps an
index entry for every message of a ROS 1 bag, so those are scanned from front to back here.
"""
