robots: {name: "rover{id}", ids: 1..2}
inputs:
- kind: range
  topic: /{robot}/uwb
  type: my_msgs/msg/Ranges
  unit: mm
  fields:
    to: nodes[].id
    range: nodes[].distance
