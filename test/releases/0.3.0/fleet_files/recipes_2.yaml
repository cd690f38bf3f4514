model: pose3d
robots:
  - name: drone
    motion: inertial
    antenna_m: [0, 0, 0.1]
    imu_m: [0.03, 0, 0]
    imu_mount_rad: [0, 0, 1.571]          # its x axis points left
anchors:                                  # at two heights
  - {name: a1, ids: 11, position: [0, 0, 0.3]}
  - {name: a2, ids: 12, position: [12, 0, 3]}
  - {name: a3, ids: 13, position: [12, 9, 0.3]}
  - {name: a4, ids: 14, position: [0, 9, 3]}
inputs:
  - {kind: imu, topic: "/{robot}/imu/data_raw"}
  - {kind: range, topic: "/{robot}/ranges"}
outputs: {at_odometry_rate: true}         # a pose for every sample
