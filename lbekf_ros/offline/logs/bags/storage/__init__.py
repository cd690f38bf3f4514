"""The files that recorders write, as serialized messages. Nothing here knows a fleet.

Each is read from front to back, so that it needs no index and may be cut short. Where there is an
index, it only spares the reading of what is not wanted.
"""
