# Two TurtleBots with a DWM1001 UWB radio each, in the TIERS lab's ROS 2 bags.
#
#   lbekf replay config/tiers.yaml rosbag2_2022_09_07-17_25_41 --out results
#
# docs/replay.md says where to get them. There is no anchor: the starts place the pair on the
# map, and from then on only the distance between the two is measured. The radios are not
# calibrated: a pair reads 0.25 m long, which the filter learns.

robots:
  - name: turtle{id:02d}
    ids: [1, 3]
    start: given  # the first pose from motion capture
    start_sigma_m: 0.05  # the markers are only roughly centred and aligned on each robot
    start_sigma_rad: 0.05

radios:
  - {id: n_2, on: turtle01}
  - {id: n_3, on: turtle03}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /uwb/tof/{from}/{to}/distance
    type: sensor_msgs/msg/Range
  - {kind: truth, topic: "/vrpn_client_node/turtlebot{id:02d}_cap/pose"}
  - {kind: start, topic: fleet/starts}  # only for `--publish` and the live node
