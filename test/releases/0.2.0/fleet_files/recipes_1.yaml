model: pose3d
robots:
  - {name: drone1, start: [2, 1, 0]}      # x, y, z; a yaw may follow
  - {name: drone2}
  - {name: cart, height_m: 0.2}           # it never leaves the floor
anchors:
  - {name: a1, position: [0, 0, 3]}
  - {name: a2, position: [12, 0, 3]}
  - {name: a3, position: [6, 9, 3]}
site: {floor_m: 0, ceiling_m: 3.5}
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: height, topic: "/{robot}/rangefinder", robots: [drone2]}
sensors:
  odometry: {vertical_sigma_m_per_root_m: 0.05}
