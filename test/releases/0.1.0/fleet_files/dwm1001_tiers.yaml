# Qorvo DWM1001 with the firmware of TIERS, University of Turku. Every pair of radios has a topic,
# with both ids in its name, that carries a sensor_msgs/Range in metres.

robots:
  - name: rover{id}
    ids: 1..2
    antenna_m: [0.1, 0, 0.4]  # the radio, from the base frame: forward, left, up

anchors:  # surveyed x, y and height, in metres; not all in one line
  - {name: south_west, position: [0, 0, 2.0]}
  - {name: south_east, position: [12, 0, 2.0]}
  - {name: north, position: [6, 9, 2.0]}

# The numbers in the topic names.
radios:
  - {id: 4, on: rover1}
  - {id: 5, on: rover2}
  - {id: 1, on: south_west}
  - {id: 2, on: south_east}
  - {id: 3, on: north}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /uwb/tof/n_{from}/n_{to}/distance  # subscribed to as each pair appears
    type: sensor_msgs/msg/Range  # or std_msgs/msg/Float64, with `stamp: arrival`
