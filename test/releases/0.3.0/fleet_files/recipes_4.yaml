robots: {name: tag, motion: free}
anchors:
  - {name: a1, position: [0, 0]}
  - {name: a2, position: [12, 0]}
  - {name: a3, position: [6, 9]}
inputs:
  - {kind: range, topic: "/{robot}/ranges"}
