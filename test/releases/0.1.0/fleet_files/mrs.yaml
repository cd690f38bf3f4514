# The MRS UAV System of CTU in Prague. Each robot lists its ranges, with a variance for each. The
# message names only the peers, so the topic says whose they are.
#
#   std_msgs/Header header                       RangeWithCovarianceIdentified: uint64 id
#   RangeWithCovarianceIdentified[] ranges         sensor_msgs/Range range,  float64 variance

robots:
  - name: rover{id}
    ids: 1..2
    antenna_m: [0.1, 0, 0.4]  # the radio, from the base frame: forward, left, up

anchors:  # surveyed x, y and height, in metres; not all in one line
  - {name: south_west, position: [0, 0, 2.0]}
  - {name: south_east, position: [12, 0, 2.0]}
  - {name: north, position: [6, 9, 2.0]}

# The ids that the ranging driver reports.
radios:
  - {id: 21, on: rover1}
  - {id: 22, on: rover2}
  - {id: 31, on: south_west}
  - {id: 32, on: south_east}
  - {id: 33, on: north}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /{robot}/uwb_range/range  # as your launch file names it
    type: mrs_msgs/msg/RangeWithCovarianceArrayStamped
    fields:
      to: ranges[].id
      range: ranges[].range.range
      variance: ranges[].variance  # where it is zero, `sensors.range.sigma` applies
