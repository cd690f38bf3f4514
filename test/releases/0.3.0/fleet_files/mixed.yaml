# Rovers, two kinds of drone and bare tags start cold in one hall, and range to each other.
model: pose3d
rate_hz: 10

robots:
  - name: rover{id}  # on wheels
    ids: 1..2
    height_m: 0
    antenna_m: [0.2, 0, 0.4]
    sensors:
      odometry: {vertical_sigma_m_per_root_s: 0, vertical_sigma_m_per_root_m: 0}
  - name: visual{id}  # drones on visual odometry
    ids: 3..4
    antenna_m: [0.1, 0, 0.1]
    sensors:
      odometry:
        sigma_m_per_root_s: 0.03
        sigma_m_per_root_m: 0.04
        vertical_sigma_m_per_root_m: 0.02
        sigma_rad_per_root_s: 0.003
        sigma_rad_per_root_rad: 0.01
  - name: inertial{id}  # drones with an IMU and a radio, and no compass
    ids: 5..7
    motion: inertial
    antenna_m: [0, 0, 0.08]
    imu_m: [0.04, 0, -0.02]
    imu_mount_rad: [0, 0, 1.571]
  - {name: tag8, ids: 8, motion: free}
  - {name: "listener{id}", ids: 9..10, motion: free}  # tags that only hear the anchors

anchors:
  - {name: south_west, position: [0.5, 0.5, 0.3]}
  - {name: south, position: [12, 0.3, 5.5]}
  - {name: south_east, position: [23.5, 0.5, 1.5]}
  - {name: east, position: [23.7, 9, 5.8]}
  - {name: north_east, position: [23.5, 15.5, 0.3]}
  - {name: north, position: [11, 15.7, 3]}
  - {name: north_west, position: [0.5, 15.5, 5.5]}
  - {name: west, position: [0.3, 7, 2.5]}

inputs:
  - {kind: odometry, topic: "/{robot}/odom", robots: 1..4}
  - {kind: imu, topic: "/{robot}/imu", robots: 5..7}
  - {kind: range, topic: fleet/ranges, robots: 1..8}
  - {kind: tdoa, topic: fleet/tdoa, robots: 9..10}

simulation:
  size_m: [24, 16, 6]
  motion: waypoints
  speed_m_s: 1.5
  sensing_radius_m: 22
  inertia: {robots: 3..10}
  tdoa_pairs: successive
  faults:  # The localizer is told none of this.
    blocked: {share: 0.01, excess_m: [0.3, 2]}
    multipath: {sigma_m: 0.05, length_m: 1}
    miscalibration:
      radio_offset_m: [-0.05, 0.05]
      accelerometer_bias_m_s2: [-0.3, 0.3]
      accelerometer_scale: [0.98, 1.02]
      imu_gyro_bias_rad_s: [-0.02, 0.02]
      imu_gyro_scale: [0.99, 1.01]
      imu_delay_s: [0, 0.03]
