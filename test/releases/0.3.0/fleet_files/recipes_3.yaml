model: pose3d
robots: {name: "cf{id}", ids: 11..12, motion: inertial}    # or `free`, without the IMU
anchors:                                  # round the flying space, high and low
  - {name: a0, ids: 0, position: [0, 0, 0.2]}
  - {name: a1, ids: 1, position: [0, 6, 2.8]}
  - {name: a2, ids: 2, position: [6, 6, 0.2]}
  - {name: a3, ids: 3, position: [6, 0, 2.8]}
  - {name: a4, ids: 4, position: [0, 0, 2.8]}
  - {name: a5, ids: 5, position: [6, 6, 2.8]}
inputs:
  - {kind: imu, topic: "/{robot}/imu"}
  - kind: tdoa
    topic: /{robot}/tdoa
    type: my_msgs/msg/Tdoa
    fields: {to: id_b, minus: id_a, difference: metres}
sensors:
  imu: {acceleration_unit: g, rate_unit: deg/s}            # if the driver has not converted them
