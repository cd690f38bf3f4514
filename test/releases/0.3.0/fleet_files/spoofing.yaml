# One of eight GPS receivers is dragged away from 8 s to 24 s, and the ranges give it away.
model: pose2d
rate_hz: 10
datum: {latitude_deg: 40.4237, longitude_deg: -86.9212, altitude_m: 155}

robots:
  - name: rover{id}
    ids: 1..30
    start: given

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: gps, topic: "/{robot}/fix", robots: 1..8}

sensors:
  range: {sigma: 0.1, bias_sigma: 0.05, bias_time_s: 2}
  gps: {sigma: 1, bias_sigma: 0.3, bias_time_s: 20, shared_ratio: 0}

simulation:
  size_m: [40, 40]
  speed_m_s: 1
  sensing_radius_m: 15
  faults:
    spoofed:
      - {robot: rover3, velocity_m_s: [0.4, 0.3], start_s: 8, end_s: 24}
