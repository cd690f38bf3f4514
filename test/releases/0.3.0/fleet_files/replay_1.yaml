robots: {name: a}
log:
  # FILL IN: what walk.csv holds. The columns are:
  #   Time: 0.0, 0.1, ...
  #   Funk: 71, 72, 73
  #   Weite: 4.02, 3.91, ...
  kind: "FILL IN"
  columns: {t: time}
