# Twenty-four drones fly between waypoints in 3-D. Six have GPS.
model: position3d
rate_hz: 10
datum: {latitude_deg: 40.4237, longitude_deg: -86.9212, altitude_m: 155}

robots:
  - name: drone{id}
    ids: 1..24
    start: given

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: "/{robot}/odom"}  # visual-inertial, with axes east, north and up
  - {kind: range, topic: fleet/ranges}
  - {kind: gps, topic: "/{robot}/fix", robots: 1..6}

sensors:
  odometry: {sigma_m_per_root_s: 0.05, sigma_m_per_root_m: 0.05}
  range: {sigma: 0.1, bias_sigma: 0.05, bias_time_s: 2}
  gps: {sigma: 1.5, bias_sigma: 0.5, bias_time_s: 20}

simulation:
  size_m: [45, 35, 20]
  motion: waypoints
  speed_m_s: 2
  sensing_radius_m: 22
