# The Gazebo UWB plugin of GTEC, University of A Coruña. All tags share one topic, a range to a
# message, with no header. Run the node with `use_sim_time:=true`.
#
#   int16 anchor_id      int16 tag_id      int32 range    (millimetres)

robots:
  - name: rover{id}
    ids: 1..2
    antenna_m: [0.1, 0, 0.4]  # the radio, from the base frame: forward, left, up

anchors:  # surveyed x, y and height, in metres; not all in one line
  - {name: south_west, position: [0, 0, 2.0]}
  - {name: south_east, position: [12, 0, 2.0]}
  - {name: north, position: [6, 9, 2.0]}

# Each plugin's tag id, and the number in each anchor model's name. They must all differ.
radios:
  - {id: 100, on: rover1}
  - {id: 101, on: rover2}
  - {id: 0, on: south_west}
  - {id: 1, on: south_east}
  - {id: 2, on: north}

inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - kind: range
    topic: /gtec/toa/ranging
    type: gtec_msgs/msg/Ranging
    unit: mm
    stamp: arrival
    fields:  # in ROS 1 the ids are spelt tagId and anchorId
      from: tag_id
      to: anchor_id
      range: range
