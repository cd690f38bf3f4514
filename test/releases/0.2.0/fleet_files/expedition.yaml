# Twelve robots on a site that nobody surveyed: no GPS, no anchors, no starts. They localize in the
# odom frame of rover1, and keep it after that robot has left.
model: pose2d
rate_hz: 10

robots:
  - name: rover{id}
    ids: 1..12
    antenna_m: [0.2, 0, 0.4]

frame: {reference: rover1}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}

timing: {leave_after_s: 10}

simulation:
  size_m: [30, 24]
  motion: waypoints
  sensing_radius_m: 20
  faults:
    silent: {robots: rover1, start_s: 60}
