robots: {name: "rover{id}", ids: 1..2}
log:
  kind: range                 # if neither a `kind` column nor the other columns tell
  unit: mm
  columns: {t: seconds, from: tag, to: anchor, range: distance}
  truth: survey.csv           # beside the log, with or without times; if absent, nothing is scored
  truth_columns: {agent: node}
