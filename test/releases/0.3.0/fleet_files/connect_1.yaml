robots:
  - name: rover{id}          # rover1 and rover2; a fleet of 200 is `ids: 1..200`
    ids: 1..2
    antenna_m: [0, 0, 0.4]   # the radio, from base_link: forward, left, up; or leave it to /tf_static

anchors:                     # x, y and height; three or more, not in a line
  - {name: door, position: [0, 0, 2]}
  - {name: dock, position: [12, 0, 2]}
  - {name: mast, position: [6, 9, 2]}

radios:                      # the ids that your driver uses
  - {id: n1, on: rover1}
  - {id: n2, on: rover2}
  - {id: a1, on: door}
  - {id: a2, on: dock}
  - {id: a3, on: mast}

inputs:
  - kind: odometry
    topic: /{robot}/odom
  - kind: range
    topic: /uwb/{from}/{to}
    type: sensor_msgs/msg/Range
