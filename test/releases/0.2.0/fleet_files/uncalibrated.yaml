# Ten robots with sensors as they come out of the box start cold, and learn what is wrong with them.
model: pose2d
rate_hz: 10
datum: {latitude_deg: 40.4237, longitude_deg: -86.9212, altitude_m: 155}

robots:
  - name: rover{id}
    ids: 1..10
    antenna_m: [0.2, 0, 0.4]

anchors:
  - {name: south_west, position: [1, 1, 2]}
  - {name: south_east, position: [29, 2, 2]}
  - {name: centre, position: [14, 13, 2]}
  - {name: north_west, position: [2, 23, 2]}
  - {name: north_east, position: [28, 22, 2]}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: fleet/ranges}
  - {kind: gps, topic: "/{robot}/fix", robots: 1..3}
  - {kind: heading, topic: fleet/headings, robots: 3..6}

simulation:
  size_m: [30, 24]
  motion: waypoints
  sensing_radius_m: 20
  faults:
    miscalibration:  # The localizer is told none of this.
      - range_scale: 1.03
        range_offset_m: 0.5
        gps_delay_s: 0.2
        radio_offset_m: [-0.15, 0.15]  # drawn for each radio
        distance_scale: [0.9, 1.1]
        turn_scale: [0.8, 1.3]
        gyro_bias_rad_s: [-0.005, 0.005]
        compass_offset_rad: [-1.57, 1.57]
      - {robots: rover7, odometry_delay_s: 0.15}
