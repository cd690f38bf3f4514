# Twenty drones start cold among six anchors. Each one's odometry is turned its own way.
model: pose3d
rate_hz: 10

robots:
  - name: drone{id}
    ids: 1..20
    antenna_m: [0.1, 0, 0.1]

anchors:
  - {name: south_west, position: [1, 1, 0.5]}
  - {name: south_east, position: [39, 2, 8]}
  - {name: north_west, position: [2, 29, 8]}
  - {name: north_east, position: [38, 28, 0.5]}
  - {name: pad, position: [16, 12, 0.5]}
  - {name: mast, position: [24, 18, 12]}

site: {floor_m: 0}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}  # visual-inertial: level, but not aligned with the map
  - {kind: range, topic: fleet/ranges}
  - {kind: height, topic: fleet/heights, robots: 1..6}

sensors:
  odometry:
    sigma_m_per_root_s: 0.03
    sigma_m_per_root_m: 0.04
    vertical_sigma_m_per_root_m: 0.02
    sigma_rad_per_root_s: 0.003  # a gyro holds its yaw far better than wheels do
    sigma_rad_per_root_rad: 0.01

simulation:
  size_m: [40, 30, 15]
  motion: waypoints
  speed_m_s: 2
  sensing_radius_m: 22
