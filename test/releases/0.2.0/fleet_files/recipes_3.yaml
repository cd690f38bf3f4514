robots: {name: rover}
anchors:
  - {name: door, position: [0, 0, 2], position_sigma_m: 2}    # paced out
  - {name: dock, position: [12, 0, 2], position_sigma_m: 2}
  - {name: mast, position: unknown, height_m: 3}
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
