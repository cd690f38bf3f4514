# A convoy loses GPS in a tunnel, holds its shape by ranges, and regains GPS at the far end.
model: pose2d
rate_hz: 10
datum: {latitude_deg: 40.4237, longitude_deg: -86.9212, altitude_m: 155}

robots:
  - name: truck{id}
    ids: 1..8
    start: given
    start_sigma_rad: 0.05

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: gps, topic: "/{robot}/fix"}

sensors:
  odometry: {sigma_m_per_root_m: 0.1, sigma_rad_per_root_s: 0.03}
  range: {sigma: 0.1, bias_sigma: 0.05, bias_time_s: 2}
  gps: {sigma: 1, bias_sigma: 0.3, bias_time_s: 20, shared_ratio: 0}

simulation:
  size_m: [100, 20]
  layout: {
    1: [18, 12], 2: [16, 7], 3: [14, 13], 4: [12, 8],
    5: [9, 12],  6: [7, 7],  7: [4, 13],  8: [2, 8]}
  motion: formation
  route_m: [[90, 10], [10, 10]]  # there and back
  speed_m_s: 3
  sensing_radius_m: 12
  # The last truck goes in after 8 s, and the first comes out after 19 s.
  gps_denied:
    - {from_m: [25, 4], to_m: [75, 16]}
  walls:
    - {from_m: [25, 4], to_m: [75, 4]}
    - {from_m: [25, 16], to_m: [75, 16]}
