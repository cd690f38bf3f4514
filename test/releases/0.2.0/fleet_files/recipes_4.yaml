robots: {name: cart, motion: free}
anchors:
  - {name: a1, position: [0, 0]}
  - {name: a2, position: [12, 0]}
  - {name: a3, position: [6, 9]}
radios:
  - {id: 11, on: cart, antenna_m: [0.3, 0, 0]}
  - {id: 12, on: cart, antenna_m: [-0.3, 0.3, 0]}
  - {id: 13, on: cart, antenna_m: [-0.3, -0.3, 0]}
inputs:
  - {kind: range, topic: fleet/ranges}
