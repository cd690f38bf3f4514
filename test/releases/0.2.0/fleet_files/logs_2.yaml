robots: {name: "rover{id}", ids: 1..2}
log:
  time_unit: ms               # for every file
  files:
    - {path: "{robot}/wheels.txt", kind: twist, header: [t, vx, yaw_rate]}
    - {path: "uwb_*.csv", kind: range, unit: mm}
    - {path: mocap.csv, kind: truth, time_unit: s}
