# PX4's SensorUwb, through the uXRCE-DDS bridge: add `sensor_uwb` to the firmware's
# dds_topics.yaml, and give each vehicle a namespace.
#
#   uint64 timestamp     (microseconds since boot: of no use to a fleet)
#   uint16 mac           uint16 mac_dest           float32 distance    (metres)

robots:
  - name: rover{id}
    ids: 1..2
    antenna_m: [0.1, 0, 0.4]  # the radio, from the base frame: forward, left, up

anchors:  # surveyed x, y and height, in metres; not all in one line
  - {name: south_west, position: [0, 0, 2.0]}
  - {name: south_east, position: [12, 0, 2.0]}
  - {name: north, position: [6, 9, 2.0]}

# MAC addresses.
radios:
  - {id: 0x0101, on: rover1}
  - {id: 0x0102, on: rover2}
  - {id: 0x0A01, on: south_west}
  - {id: 0x0A02, on: south_east}
  - {id: 0x0A03, on: north}

inputs:
  # A nav_msgs/Odometry in ROS axes. PX4's own VehicleOdometry is north-east-down.
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /{robot}/fmu/out/sensor_uwb
    type: px4_msgs/msg/SensorUwb
    stamp: arrival
    fields:
      from: mac
      to: mac_dest
      range: distance
