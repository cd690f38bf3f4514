# A thousand agents at the paper's density and noise, at 10 Hz, through fleet tables alone.
model: position2d
rate_hz: 10

robots:
  - name: agent{id}
    ids: 1..1000
    start: given
    start_sigma_m: 2.2361  # variance 5

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: fleet/odometry}
  - {kind: range, topic: fleet/ranges}
  - {kind: position, topic: fleet/positions, robots: 1..267}

sensors:
  odometry: {sigma_m_per_root_s: 0.44721, sigma_m_per_root_m: 0}  # variance 0.02 a step
  range: {sigma: 3.1623, bias_sigma: 0}  # variance 10
  position: {sigma: 1.4142}  # variance 2

outputs: {per_robot: false}

simulation:
  size_m: [231, 231]  # 0.01875 agents per square metre
  speed_m_s: 1.5
  sensing_radius_m: 15
