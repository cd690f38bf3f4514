# A fixed UWB network in a factory hall, surveyed from its own ranges. Four corner nodes are
# known; nothing is assumed about the others.
#
#   lbekf replay config/plant.yaml rng.csv --out results
#
# docs/replay.md says where to get the data.

model: position2d  # the nodes hang at nearly one height, so the ranges say little about it

robots:
  - name: "{id}"  # the file's own numbers
    ids: [1..9, 11..13, 15..21, 23..33, 35..38]
    motion: static
    optional: true  # ten have no ranges

anchors:
  - {name: "10", ids: 10, position: [125.396, 105.395]}
  - {name: "14", ids: 14, position: [123.867, 170.760]}
  - {name: "22", ids: 22, position: [102.339, 169.411]}
  - {name: "34", ids: 34, position: [102.230, 102.326]}

sensors:
  range:
    sigma: 0.03  # from one reading to the next
    # Reflections and obstacles give each link an error of its own. Nothing moves, so it stays,
    # and repeats do not average it out. The worst links are left to the robust weights.
    bias_sigma: 0.2
    bias_time_s: 1e6
    max_m: 100

calibration:
  # The radios agree to a few centimetres. Left free, their offsets would take up the blocked
  # links' errors, since nothing moves to tell the two apart.
  radio_offset_m: {sigma: 0}

log:
  kind: range
  columns: {from: node, to: anchor, range: dist}  # `error` comes from the truth, and is not read
  truth: plant.csv
  truth_columns: {agent: node}
