robots: {name: a}
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: pose, topic: "/{robot}/amcl_pose"}
