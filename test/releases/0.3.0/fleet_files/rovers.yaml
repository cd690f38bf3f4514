# Thirty ground robots with UWB radios roam a yard with two walls. Only five have GPS.
model: pose2d
rate_hz: 10
datum: {latitude_deg: 40.4237, longitude_deg: -86.9212, altitude_m: 155}

robots:
  - name: rover{id}
    ids: 1..30
    start: given
    antenna_m: [0.2, 0, 0.4]
    gps_antenna_m: [-0.15, 0, 0.5]

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: gps, topic: "/{robot}/fix", robots: 1..5}

sensors:
  odometry: {sigma_m_per_root_m: 0.05, sigma_rad_per_root_s: 0.02}
  range: {sigma: 0.1, bias_sigma: 0.05, bias_time_s: 2}
  gps: {sigma: 1.5, bias_sigma: 0.5, bias_time_s: 20, shared_ratio: 0}

simulation:
  size_m: [48, 30]
  motion: random_walk
  speed_m_s: 1
  sensing_radius_m: 13
  walls:
    - {from_m: [15, 4], to_m: [15, 14]}
    - {from_m: [28, 20], to_m: [38, 20]}
