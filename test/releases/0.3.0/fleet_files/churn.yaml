# Every five seconds three of thirty robots leave, and three others join without a restart.
model: pose2d
rate_hz: 10
datum: {latitude_deg: 40.4237, longitude_deg: -86.9212, altitude_m: 155}

robots:
  - {name: "rover{id}", ids: 1..30, start: given}
  - {name: "spare{id}", ids: 31..45, optional: true}

inputs:
  - {kind: start, topic: fleet/starts, robots: 1..30}
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: gps, topic: "/{robot}/fix", robots: 1..6}

sensors:
  range: {sigma: 0.1, bias_sigma: 0.05, bias_time_s: 2}
  gps: {sigma: 1.5, bias_sigma: 0.5, bias_time_s: 20, shared_ratio: 0}

timing: {stale_after_s: 1, leave_after_s: 4}

simulation:
  size_m: [40, 40]
  speed_m_s: 1
  sensing_radius_m: 15
  faults:
    churn: {every_s: 5, count: 3, robots: 7..45}  # those with GPS stay
