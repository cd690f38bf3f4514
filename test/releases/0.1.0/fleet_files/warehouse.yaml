# A hundred robots among shelves, each on its own topic, start cold and find themselves by anchors.
model: pose2d
rate_hz: 10

robots:
  - name: cart{id}
    ids: 1..100
    antenna_m: [0.25, 0, 0.4]

anchors:
  - {name: south_west, position: [2, 2, 3]}
  - {name: south, position: [40, 4, 3]}
  - {name: south_east, position: [78, 2, 3]}
  - {name: west, position: [12, 25, 3]}
  - {name: centre, position: [40, 25, 3]}
  - {name: east, position: [68, 25, 3]}
  - {name: north_west, position: [2, 48, 3]}
  - {name: north, position: [40, 46, 3]}
  - {name: north_east, position: [78, 48, 3]}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}

sensors:
  range: {sigma: 0.1, bias_sigma: 0.05, bias_time_s: 2}

simulation:
  size_m: [80, 50]
  motion: waypoints
  speed_m_s: 1
  sensing_radius_m: 15
  walls:  # the shelves
    - {from_m: [18, 16], to_m: [30, 16]}
    - {from_m: [18, 34], to_m: [30, 34]}
    - {from_m: [50, 16], to_m: [62, 16]}
    - {from_m: [50, 34], to_m: [62, 34]}
