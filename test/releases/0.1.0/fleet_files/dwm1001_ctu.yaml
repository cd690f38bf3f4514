# Qorvo DWM1001 with the driver of CTU in Prague (ctu-vras/dwm1001_ros). The tag's own id is in
# the topic, and each message lists the anchors that answered. There is no header.
#
#   Anchor[] measurements        Anchor: id      (text)
#                                        dist    (metres)

robots:
  - name: rover{id}
    ids: 1..2
    antenna_m: [0.1, 0, 0.4]  # the radio, from the base frame: forward, left, up

anchors:  # surveyed x, y and height, in metres; not all in one line
  - {name: south_west, position: [0, 0, 2.0]}
  - {name: south_east, position: [12, 0, 2.0]}
  - {name: north, position: [6, 9, 2.0]}

# The last four characters of each module's label: DW5722 is 5722.
radios:
  - {id: "5722", on: rover1}
  - {id: C694, on: rover2}
  - {id: "1151", on: south_west}
  - {id: 0C3A, on: south_east}
  - {id: D81B, on: north}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /ID_{from}/distances  # with the driver's `prefix` in front, if you set one
    type: dwm1001_ros_interfaces/msg/UWBMeas
    stamp: arrival
    fields:
      to: measurements[].id
      range: measurements[].dist
