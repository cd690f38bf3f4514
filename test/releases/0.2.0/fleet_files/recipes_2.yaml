robots: {name: "rover{id}", ids: 1..4}
frame: {reference: rover1}                # optional
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
