# Nooploop LinkTrack. Each node frame lists every node that this one can range to.
#
#   uint8 id                     LinktrackNode2: uint8 id
#   uint32 local_time                            float32 dis    (metres)
#   LinktrackNode2[] nodes
#
# Use the driver github.com/Porofly/nlink_parser_ros2, which stamps each frame and sends it once.
# Another port, with the same package name, has no header and repeats its last frame for ever,
# even after the radio is unplugged. `sequence` drops those repeats.

robots:
  - name: rover{id}
    ids: 1..2
    antenna_m: [0.1, 0, 0.4]  # the radio, from the base frame: forward, left, up

anchors:  # surveyed x, y and height, in metres; not all in one line
  - {name: south_west, position: [0, 0, 2.0]}
  - {name: south_east, position: [12, 0, 2.0]}
  - {name: north, position: [6, 9, 2.0]}

# The ids set in Nooploop's configuration tool. LinkTrack numbers each role from zero, so
# give tags and anchors ids that differ.
radios:
  - {id: 0, on: rover1}
  - {id: 1, on: rover2}
  - {id: 10, on: south_west}
  - {id: 11, on: south_east}
  - {id: 12, on: north}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /{robot}/nlink_linktrack_nodeframe2
    # Other ports name their package differently: see `ros2 topic type`. Nodeframe3 has the same
    # fields. Where a port has no header, the time of arrival is used.
    type: nlink_parser_ros2_interfaces/msg/LinktrackNodeframe2
    sequence: local_time
    fields:
      from: id
      to: nodes[].id
      range: nodes[].dis
