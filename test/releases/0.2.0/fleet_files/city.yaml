# Ten thousand agents at the paper's density and noise, in regions, at 2.5 Hz.
model: position2d
rate_hz: 2.5
filter: {method: regions, workers: 2}

robots:
  - name: agent{id}
    ids: 1..10000
    start: given
    start_sigma_m: 2.2361  # variance 5

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: fleet/odometry}
  - {kind: range, topic: fleet/ranges}
  - {kind: position, topic: fleet/positions, robots: 1..2667}

sensors:
  odometry: {sigma_m_per_root_s: 0.2236, sigma_m_per_root_m: 0}  # variance 0.02 a step
  range: {sigma: 3.1623, bias_sigma: 0}  # variance 10
  position: {sigma: 1.4142}  # variance 2

# The default limits suit ten steps a second.
timing: {window_s: 3, clock_tolerance_s: 5, stale_after_s: 5, leave_after_s: 75}

outputs: {per_robot: false}

simulation:
  size_m: [730, 730]  # 0.01875 agents per square metre
  speed_m_s: 0.375  # 0.15 m a step, as in the swarm
  sensing_radius_m: 15
