# The paper's experiment: 30 agents, 8 beacons, and Algorithm 2 with L = 20.
model: position2d
rate_hz: 10

robots:
  - name: agent{id}
    ids: 1..30
    start: given
    start_sigma_m: 2.2361  # variance 5

inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: position, topic: "/{robot}/position", robots: 1..8}

sensors:
  odometry: {sigma_m_per_root_s: 0.44721, sigma_m_per_root_m: 0}  # variance 0.02 a step
  range: {sigma: 3.1623, bias_sigma: 0}  # variance 10
  position: {sigma: 1.4142}  # variance 2

filter: {method: paper, bandwidth: 20, ordering: sort, gate: 1, learn: false}

simulation:
  size_m: [40, 40]
  sensing_radius_m: 15
  speed_m_s: 0  # the agents keep their places, and the process noise is in their odometry
  # 91 links. The graph's bandwidth is 27 in this order, and 8 when sorted by x.
  layout: {
    1: [0.5, 8],      2: [19.5, 13],    3: [25.5, 39],    4: [27, 4],       5: [10, 4.5],
    6: [14.5, 33.5],  7: [26.5, 22.5],  8: [0, 18],       9: [39.5, 12],    10: [30, 26.5],
    11: [22, 35],     12: [5, 7],       13: [34.5, 0],    14: [20, 39],     15: [38.5, 0.5],
    16: [3, 22],      17: [18, 35],     18: [35, 12],     19: [1.5, 14.5],  20: [4.5, 36],
    21: [7.5, 2],     22: [5.5, 24.5],  23: [31, 21.5],   24: [37.5, 38.5], 25: [20.5, 0],
    26: [15, 38.5],   27: [17.5, 7],    28: [3.5, 0.5],   29: [37, 30],     30: [40, 33]}
