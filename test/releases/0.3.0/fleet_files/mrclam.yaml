# Any run of the UTIAS Multi-Robot Cooperative Localization and Mapping data set: five iRobot
# Creates with cameras that read barcodes on each other and on fifteen landmarks.
#
#   lbekf replay config/mrclam.yaml MRCLAM_Dataset6 --out results
#
# docs/replay.md says where to get it.

robots:
  # Each starts at its first true pose. Motion capture may begin some seconds before the robots'
  # own logs do, so the start is trusted less than motion capture deserves.
  - name: robot{id}
    ids: 1..2
    start: given
    start_sigma_m: 0.1
    start_sigma_rad: 0.1
  # These three do not use the landmarks: they depend on the rest of the fleet.
  - name: robot{id}
    ids: 3..5
    start: given
    start_sigma_m: 0.1
    start_sigma_rad: 0.1
    uses_anchors: false

anchors:
  - name: landmark{id}
    ids: 6..20  # the run gives their positions

sensors:
  odometry:
    # The log holds commanded velocities, which the wheels follow only roughly. These are floors.
    sigma_m_per_root_s: 0.015
    sigma_m_per_root_m: 0.0
    sigma_rad_per_root_s: 0.035
    sigma_rad_per_root_rad: 0.0
    blind_speed_m_s: 0.2  # they never drive faster
  range:
    # With the depth undone (see `log`), what remains is mostly each camera's own scale error,
    # which is nearly the same from one sighting of a barcode to the next.
    sigma: 0.05
    bias_sigma: 0.06
    bias_time_s: 5.0
    max_m: 20
  bearing:
    # A few pixels, and a camera that looks not quite straight ahead.
    sigma: 0.02
    bias_sigma: 0.01
    bias_time_s: 5.0

timing:
  stale_after_s: 5  # a command holds until the next, and the log of them has gaps

log:
  # The "range" is the depth along the camera's axis: 1.03 d cos(bearing) + 0.05 m.
  depth_scale: 1.03
  depth_offset_m: 0.05

# Only for `--publish` and the live node.
inputs:
  - {kind: twist, topic: "/{robot}/twist"}
  - {kind: range, topic: "/{robot}/ranges"}
  - {kind: bearing, topic: "/{robot}/bearings"}
  - {kind: start, topic: fleet/starts}
  - {kind: anchor, topic: fleet/anchors}
